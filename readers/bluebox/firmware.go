package bluebox

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"

	"github.com/rfid-agent/rfid-agent/event"
	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
)

const (
	largestImage  = 4 << 20
	blockSize     = 128
	startUpgrade  = uint16(0xFFFF) // in place of a block's index
	progressSteps = 20
)

// firmwareCommands are section 2.5. The upgrade declares no effect, since pausing would send bytes
// before the image is checked.
var firmwareCommands = []readers.Command{
	readers.Declare("load_firmware", readers.Destructive, "",
		"Hand the agent the next piece of a firmware image of up to 4 MiB. Nothing is sent to the reader.",
		(*driver).loadFirmware),
	portable.Order("upgrade_firmware", readers.Destructive, "33",
		"Send the loaded image to the reader, which installs it and restarts. Keep it powered.", (*driver).upgradeFirmware),
}

type (
	piece struct {
		Offset int        `json:"offset" range:"0..4194303" doc:"The bytes loaded so far; 0 starts a new image."`
		Data   base64Text `json:"data" doc:"In base64."`
	}
	loaded struct {
		Size int `json:"size" doc:"The bytes loaded so far."`
	}
	upgrade struct {
		SHA256 event.Hex `json:"sha256" len:"32" doc:"Of the whole image."`
	}
)

type base64Text []byte

func (b *base64Text) UnmarshalText(text []byte) (err error) {
	if *b, err = base64.StdEncoding.AppendDecode(nil, text); err != nil || len(*b) == 0 {
		return errors.New("must be at least one byte in base64")
	}
	return nil
}

func (d *driver) loadFirmware(p piece) (loaded, error) {
	switch {
	case p.Offset != 0 && p.Offset != len(d.image):
		return loaded{}, readers.BadRequest.Errorf(
			"offset: must be %d, the bytes loaded since the reader connected, or 0 to start again", len(d.image))
	case p.Offset+len(p.Data) > largestImage:
		return loaded{}, readers.BadRequest.Errorf("data: makes the image larger than %d bytes", largestImage)
	}
	d.image = append(d.image[:p.Offset], p.Data...)
	return loaded{len(d.image)}, nil
}

func (d *driver) upgradeFirmware(a upgrade) error {
	if len(d.image) == 0 {
		return readers.BadRequest.Errorf("sha256: no image has been loaded since the reader connected; send it with load_firmware")
	}
	if sum := sha256.Sum256(d.image); !bytes.Equal(sum[:], a.SHA256) {
		return readers.BadRequest.Errorf("sha256: is not that of the %d bytes loaded; load the image again", len(d.image))
	}
	if d.Settings.Inventory { // after a failure, the next status poll resumes it
		if err := d.SetInventory(false); err != nil {
			return err
		}
	}
	blocks := (len(d.image) + blockSize - 1) / blockSize
	for i := range blocks {
		block := bytes.Repeat([]byte{0xFF}, blockSize) // as erased flash
		copy(block, d.image[i*blockSize:])
		if err := d.order(writeFirmware, uint16(i), block); err != nil {
			return fmt.Errorf("block %d of %d: %w", i+1, blocks, err)
		}
		if (i+1)*progressSteps/blocks > i*progressSteps/blocks {
			progress := event.Progress{Command: "upgrade_firmware", Done: min((i+1)*blockSize, len(d.image)), Total: len(d.image)}
			d.Emit(event.Event{Type: event.ReaderProgress, Details: event.Details{Progress: &progress}})
		}
	}
	err := d.restartWith(writeFirmware, startUpgrade)
	d.upgraded = err == nil
	return err
}
