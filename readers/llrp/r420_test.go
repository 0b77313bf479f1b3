package llrp

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

// same compares values as they print, so that the recordings' text can stand for numbers.
func same(t *testing.T, what string, got, want any) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func parsed[T any](t *testing.T, body []byte, parse func(*decoder) T) T {
	t.Helper()
	result, err := decode(body, parse)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// r420 returns a message's body that EdgeX recorded from an Impinj R420, and fills in its decoding.
func r420(t *testing.T, name string, decoding any) []byte {
	t.Helper()
	if err := json.Unmarshal(testenv.Data(t, "llrp/r420/"+name+".json"), decoding); err != nil {
		t.Fatal(err)
	}
	return testenv.Data(t, "llrp/r420/"+name+".bytes")
}

func TestR420Reports(t *testing.T) {
	for n := 1; n <= 9; n++ {
		var want struct {
			TagReportData []struct {
				EPC96               struct{ EPC []byte }
				AntennaID, PeakRSSI int
				FirstSeenUTC        int64
			}
		}
		body := r420(t, fmt.Sprintf("ROAccessReport-%03d", n), &want)
		err := new(reportParser).parse(body, func(r *read) {
			e, _ := r.event(new(clock))
			w := want.TagReportData[0]
			want.TagReportData = want.TagReportData[1:]
			same(t, "read", []any{[]byte(e.Tag.ID), e.Antenna, e.Signal.RSSI.Float(), e.DeviceTime.UnixMicro(), len(e.Tag.PC)},
				[]any{w.EPC96.EPC, w.AntennaID, w.PeakRSSI, w.FirstSeenUTC, 0})
		})
		if err != nil || len(want.TagReportData) != 0 {
			t.Errorf("report %d: %v, with %d reads missing", n, err, len(want.TagReportData))
		}
	}
}

func TestR420Capabilities(t *testing.T) {
	var want struct {
		GeneralDeviceCapabilities struct {
			MaxSupportedAntennas, DeviceManufacturer, Model int
			HasUTCClock                                     bool
			FirmwareVersion                                 string
			GPIOCapabilities                                struct{ NumGPIs, NumGPOs int }
		}
		LLRPCapabilities       struct{ CanReportBufferFillWarning, SupportsEventsAndReportHolding bool }
		RegulatoryCapabilities struct {
			CountryCode         int
			UHFBandCapabilities struct {
				TransmitPowerLevels  []struct{ Index, TransmitPowerValue int }
				FrequencyInformation struct {
					Hopping            bool
					FrequencyHopTables []struct {
						HopTableID  int
						Frequencies []int
					}
				}
				C1G2RFModes struct {
					UHFC1G2RFModeTableEntries []struct{ ModeID, BackscatterDataRate int }
				}
			}
		}
	}
	c := parsed(t, r420(t, "GetReaderCapabilitiesResponse-000", &want), parseCapabilities)
	general, band := want.GeneralDeviceCapabilities, want.RegulatoryCapabilities.UHFBandCapabilities
	same(t, "general", []any{c.Antennas, c.Manufacturer, c.ModelNumber, c.Clock, c.Firmware, c.Inputs, c.Outputs}, []any{
		general.MaxSupportedAntennas, general.DeviceManufacturer, general.Model, general.HasUTCClock, general.FirmwareVersion,
		general.GPIOCapabilities.NumGPIs, general.GPIOCapabilities.NumGPOs,
	})
	same(t, "abilities", struct{ a, b bool }{c.warnsOfFill, c.HoldsReports}, want.LLRPCapabilities)
	same(t, "names", []any{c.Model, c.Standard, c.Country}, []any{"Impinj R420", "FCC Part 15", want.RegulatoryCapabilities.CountryCode})
	same(t, "powers", c.powers, band.TransmitPowerLevels)
	same(t, "hopping", c.hopping, band.FrequencyInformation.Hopping)
	same(t, "hop tables", c.HopTables, band.FrequencyInformation.FrequencyHopTables)
	same(t, "modes", c.Modes, band.C1G2RFModes.UHFC1G2RFModeTableEntries)
}

func TestR420Config(t *testing.T) {
	var want struct {
		Identification    struct{ ReaderID []byte }
		AntennaProperties []struct {
			AntennaID, AntennaGain int
			AntennaConnected       bool
		}
		AntennaConfigurations []struct {
			RFTransmitter        struct{ HopTableID, ChannelIndex, TransmitPowerIndex int }
			C1G2InventoryCommand struct {
				RFControl          struct{ RFModeID int }
				SingulationControl struct{ Session, TagPopulation int }
			}
		}
		KeepAliveSpec    struct{ Interval int }
		EventsAndReports bool
	}
	c := parsed(t, r420(t, "GetReaderConfigResponse-000", &want), parseConfig)
	same(t, "reader", []any{[]byte(c.ID), c.KeepaliveMS, c.HoldsReports, len(c.Antennas)},
		[]any{want.Identification.ReaderID, want.KeepAliveSpec.Interval, want.EventsAndReports, len(want.AntennaProperties)})
	same(t, "ports, all disabled or off", []any{c.Inputs, c.OutputsOn}, "[{[] []} []]")
	for i, a := range c.Antennas {
		p, w := want.AntennaProperties[i], want.AntennaConfigurations[i]
		same(t, "properties", []any{a.Antenna, a.GainDBi, *a.Connected}, []any{p.AntennaID, p.AntennaGain, p.AntennaConnected})
		same(t, "transmitter", fmt.Sprintf("{%d %d %d}", a.HopTable, a.Channel, *a.powerIndex), w.RFTransmitter)
		same(t, "inventory", fmt.Sprintf("{{%d} {%d %d}}", a.Mode, a.Session, a.Population), w.C1G2InventoryCommand)
	}
}

func TestR420OtherMessages(t *testing.T) {
	var notice struct {
		ReaderEventNotificationData struct {
			UTCTimestamp         int64
			ConnectionCloseEvent *struct{}
		}
	}
	n := parsed(t, r420(t, "ReaderEventNotification-000", &notice), parseNotification)
	data := notice.ReaderEventNotificationData
	same(t, "notification", []any{n.at.micros, n.closing}, []any{data.UTCTimestamp, data.ConnectionCloseEvent != nil})
	for _, name := range []string{"CloseConnectionResponse-000", "GetROSpecsResponse-000", "GetAccessSpecsResponse-000"} {
		var want struct {
			LLRPStatus           struct{ Status int }
			ROSpecs, AccessSpecs []struct{}
		}
		body := r420(t, name, &want)
		same(t, name, []int{parsed(t, body, parseStatus).code, len(parsed(t, body, parseSpecs))},
			[]int{want.LLRPStatus.Status, len(want.ROSpecs) + len(want.AccessSpecs)})
	}
}
