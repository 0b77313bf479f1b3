//go:build linux

package e2e

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/internal/demo"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim"
	"github.com/rfid-agent/rfid-agent/internal/demo/sim/llrpsim"
	"github.com/rfid-agent/rfid-agent/internal/test/brokertest"
	"github.com/rfid-agent/rfid-agent/internal/test/testenv"
)

func onLLRP(s *site, q llrpsim.Quirks, keys ...string) (*reader, *llrpsim.Reader) {
	s.t.Helper()
	r := s.onTCP("llrp", keys...)
	device := r.Device.(*llrpsim.Reader)
	device.SetQuirks(q)
	return r, device
}

func TestLLRPRecordingsReachTheBroker(t *testing.T) {
	capabilities := testenv.Data(t, "llrp/r420/GetReaderCapabilitiesResponse-000.bytes")
	s := newSite(t)
	_, device := onLLRP(s, llrpsim.Quirks{Capabilities: capabilities}, `dedupe = "0s"`, "power_dbm = 22.25", "use_antennas = [1, 2]")
	s.run()
	if d := s.event("llrp", event.ReaderOnline, "").Device; d.Model != "Impinj R420" || d.Firmware != "5.14.0.240" {
		t.Errorf("identified as %+v", d)
	}
	if state := device.Status(); state.PowerDBm[2] != 22.25 || state.Refusals != nil {
		t.Errorf("the reader is %+v", state)
	}

	type recorded struct {
		EPC96               struct{ EPC []byte }
		AntennaID, PeakRSSI int
		FirstSeenUTC        int64
	}
	var want []recorded
	for n := 1; n <= 9; n++ {
		name := fmt.Sprintf("llrp/r420/ROAccessReport-%03d", n)
		want = append(want, parse[struct{ TagReportData []recorded }](t, testenv.Data(t, name+".json")).TagReportData...)
		device.Play(testenv.Data(t, name+".bytes"))
	}
	for rest := testenv.Data(t, "llrp/ltk/dx101_a.bin"); len(rest) > 0; {
		const reportType, headerSize = 61, 10
		size := int(rest[4])<<8 | int(rest[5])
		if rest[1] == reportType {
			device.Play(rest[headerSize:size])
		}
		rest = rest[size:]
	}
	const toolkitReads = 130
	s.agent.await("every read", func() bool { return len(s.events("llrp", event.TagRead, "")) == len(want)+toolkitReads })
	reads := s.events("llrp", event.TagRead, "")
	for i, w := range want {
		if e := reads[i]; !slices.Equal(e.Tag.ID, w.EPC96.EPC) || e.Antenna != w.AntennaID || e.Stored ||
			e.Signal.RSSI.Float() != float64(w.PeakRSSI) || e.DeviceTime.UnixMilli() != w.FirstSeenUTC/1000 {
			t.Errorf("got %s, want %+v", e.AppendJSON(nil), w)
		}
	}
	// The toolkit's first read is on channel 39, which is 922.25 MHz in the R420's hop table.
	wantText(t, string(reads[len(want)].AppendJSON(nil)), `"id":"300833B2DDD9CAFEBABE801E"`, `"pc":"3000"`, `"antenna":2`,
		`"rssi_dbm":-47`, `"frequency_khz":922250`, `"count":740`, `"device_time":"2007-03-07T17:03:44.216Z"`)
}

func TestLLRPEventsCommandsAndTrace(t *testing.T) {
	s := newSite(t, `commands.allow = "write"`)
	r, device := onLLRP(s, llrpsim.Quirks{ClockAhead: time.Hour}, "phase = true", "read_tid = true", "antenna_power_dbm = { 2 = 20 }")
	trace := filepath.Join(t.TempDir(), "trace")
	s.run("--trace", trace)
	tag := newTag(demo.UHFTag)
	device.Place(tag, sim.Signals{2: -41.25})
	r.Field().Add(tag)
	read := s.event("llrp", event.TagRead, demo.UHFTag)
	wantText(t, string(read.AppendJSON(nil)),
		`"tid":"E280110520004E4000001A85"`, `"gtin":"80614141123458"`, `"antenna":2`, `"rssi_dbm":-51.25`, `"phase_deg":174.46`)
	s.do("llrp", "write_tag", `"tag":"`+demo.UHFTag+`","offset":1,"data":"CAFE"`)
	wantText(t, string(s.do("llrp", "read_tag", `"tag":"`+demo.UHFTag+`","length":4`)), "00CAFE00")
	wantText(t, string(s.do("llrp", "get_capabilities", "")), `"standard":"FCC Part 15"`)

	if ahead := s.metric("rfid_reader_clock_offset_seconds"); ahead < 3540 || ahead > 3600 {
		t.Errorf("the reader's clock is shown as %g s ahead", ahead)
	}
	s.metricIs(38, "rfid_reader_temperature_celsius")
	s.metricIs(1, "rfid_antenna_connected", "antenna=2")
	device.SetAntenna(2, false, true)
	device.SetInput(1, true)
	device.Exception("too hot", 1)
	wantText(t, s.event("llrp", event.ReaderFault, "").Fault.Message, "too hot")
	s.event("llrp", event.ReaderInputs, "")
	s.metricIs(0, "rfid_antenna_connected", "antenna=2")

	s.agent.stop()
	if state := device.Status(); state.Specs != 0 || state.Holds || state.Connected {
		t.Errorf("the reader was left as %+v", state)
	}
	wantText(t, start(t, "decode", "llrp", trace).exits(0).stdout.String(), "the connection is accepted", "ok, Impinj R220",
		"tag "+demo.UHFTag+", antenna 2, -51.25 dBm", "antenna 2 is lost", "CLOSE_CONNECTION_RESPONSE")
	wantText(t, start(t, "probe", r.address).exits(0).stdout.String(), `protocol = "llrp"`, "Impinj R220")
}

func TestLLRPReadsHeldWhileTheAgentWasDeadAreStored(t *testing.T) {
	const tags = 2000
	s := newSite(t, "mqtt.batch = 500")
	r, device := onLLRP(s, llrpsim.Quirks{})
	s.run()
	s.agent.kill()
	testenv.Eventually(t, "the reader to notice", func() bool { return !device.Status().Connected })
	for n := range tags {
		tag := newTag(fmt.Sprintf("3074257BF7194E40%08X", n))
		r.Field().Add(tag)
		device.Scan()
		r.Field().Remove(tag)
	}
	s.run()
	s.agent.await("every held read", func() bool { return len(s.events("llrp", event.TagRead, "")) >= tags })
	for n, e := range s.events("llrp", event.TagRead, "") {
		if !e.Stored || e.Tag.ID.String() != fmt.Sprintf("3074257BF7194E40%08X", n) {
			t.Fatalf("read %d is %s", n, e.AppendJSON(nil))
		}
	}
	s.none("llrp", event.TagArrived, "")
}

// llrpOverTLS adds a reader that serves TLS.
func llrpOverTLS(s *site, name string, config *tls.Config, keys ...string) {
	s.t.Helper()
	listener, err := tls.Listen("tcp", "127.0.0.1:0", config)
	must(s.t, err)
	s.t.Cleanup(func() { listener.Close() })
	r := &reader{Device: llrpsim.New(), name: name, protocol: "llrp", address: "tls://" + listener.Addr().String(), keys: keys}
	r.Field().Add(newTag(demo.UHFTag))
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			if conn.(*tls.Conn).Handshake() == nil {
				r.Serve(conn)
			}
			conn.Close()
		}
	}()
	s.readers = append(s.readers, r)
}

func TestLLRPOverTLS(t *testing.T) {
	s := newSite(t)
	authority := brokertest.NewAuthority(t)
	issued, err := tls.LoadX509KeyPair(authority.Issue("reader.test"))
	must(t, err)
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	selfSigned, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	own := []tls.Certificate{{Certificate: [][]byte{selfSigned}, PrivateKey: key}}
	old := &tls.Config{Certificates: own, MaxVersion: tls.VersionTLS12, CipherSuites: []uint16{tls.TLS_RSA_WITH_AES_128_CBC_SHA}}
	pin := fmt.Sprintf(`tls.fingerprint = "%X"`, sha256.Sum256(selfSigned))

	llrpOverTLS(s, "signed", &tls.Config{Certificates: []tls.Certificate{issued}}, fmt.Sprintf("tls.ca_file = %q", authority.File))
	llrpOverTLS(s, "pinned", &tls.Config{Certificates: own}, pin)
	llrpOverTLS(s, "old", old, pin, "tls.rsa_key_exchange = true")
	llrpOverTLS(s, "untrusted", &tls.Config{Certificates: own})
	llrpOverTLS(s, "replaced", &tls.Config{Certificates: []tls.Certificate{issued}}, pin)
	llrpOverTLS(s, "too-old", old, pin)
	onLLRP(s, llrpsim.Quirks{OtherClient: true})
	s.start()
	for _, name := range []string{"signed", "pinned", "old"} {
		s.event(name, event.TagRead, demo.UHFTag)
	}
	for name, advice := range map[string]string{
		"untrusted": "tls.fingerprint", "replaced": "fingerprint", "too-old": "rsa_key_exchange", "llrp": "another client is connected",
	} {
		wantText(t, s.event(name, event.ReaderOffline, "").Reason, advice)
		s.none(name, event.TagRead, "")
	}
}
