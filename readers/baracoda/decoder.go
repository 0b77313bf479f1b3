package baracoda

import (
	"fmt"
	"slices"

	"github.com/rfid-agent/rfid-agent/readers"
	"github.com/rfid-agent/rfid-agent/readers/internal/portable"
	"github.com/rfid-agent/rfid-agent/readers/internal/wire"
)

// decoderCommands are section 2.4, which only scanners with a 1D engine have.
// Their codes are FE, the type, and for type E the special command.
var decoderCommands = []readers.Command{
	readers.Declare("get_symbology", readers.Read, "FE-A", "Read a symbology's options.", (*driver).getSymbology),
	portable.Order("set_symbology", readers.Write, "FE-B",
		"Set all of a symbology's options at once.", (*driver).setSymbology).That(readers.Reopens),
	setDecoder[symbologyOrAll]("C", "reset_symbology", "Restore a symbology's defaults.").That(readers.Reopens),
	setDecoder[symbologyChanges]("D", "change_symbology", "Change some of a symbology's options.").That(readers.Reopens),
	setDecoder[lengthLimit]("E-A", "set_symbology_min_length", "Refuse shorter barcodes."),
	setDecoder[lengthLimit]("E-B", "set_symbology_max_length", "Refuse longer barcodes."),
	setDecoder[lengthLimits]("E-C", "set_symbology_lengths", "Refuse shorter and longer barcodes."),
	setDecoder[newVoting]("E-D", "set_voting", "Set the decoder's voting value."),
	getDecoder[voting]("E-E", "get_voting", "Read the decoder's voting value."),
	setDecoder[newSeparator]("E-F", "set_gs_replacement", "Choose the character that is sent for a group separator."),
	getDecoder[separator]("E-G", "get_gs_replacement", "Read the character that is sent for a group separator."),
	setDecoder[newSymbologyAffix]("E-H", "set_symbology_prefix",
		"Set a symbology's prefix, and turn it on.").That(readers.Reopens),
	setDecoder[newSymbologyAffix]("E-I", "set_symbology_suffix",
		"Set a symbology's suffix, and turn it on.").That(readers.Reopens),
	getDecoder[shortAffix]("E-J", "get_symbology_prefix", "Read a symbology's prefix."),
	getDecoder[shortAffix]("E-K", "get_symbology_suffix", "Read a symbology's suffix."),
}

type (
	symbology struct {
		Symbology string `json:"symbology" enum:"code-93=0x42,code-128,ean-13,code-39,codabar,itf,standard-2-of-5,matrix-2-of-5,code-11,msi,upc-e,ean-8,rss-14,rss-limited" doc:"ean-13 includes UPC-A."`
	}
	symbologyOrAll struct {
		Symbology string `json:"symbology" enum:"all=0x41,code-93,code-128,ean-13,code-39,codabar,itf,standard-2-of-5,matrix-2-of-5,code-11,msi,upc-e,ean-8,rss-14,rss-limited" doc:"ean-13 includes UPC-A."`
	}
	generalOptions struct {
		Options []string `json:"options" enum:"enabled,min_length,verify_checksum,send_checksum,max_length,prefix,suffix" wire:"mask" doc:"Those that are on."`
	}
	symbologyConfig struct {
		generalOptions
		Specific  []string `json:"specific" wire:"-"`
		Bits      []int    `json:"-" wire:"mask"`
		MinLength *uint8   `json:"min_length,omitempty"`
		MaxLength *uint8   `json:"max_length,omitempty"`
	}
	newSymbologyConfig struct {
		symbologyOrAll
		generalOptions
		Specific []string `json:"specific,omitempty" wire:"-" enum:"send_gs,send_aim_id,send_number_system,isbn_issn,issn_hyphen,issn_price_code,upc_a_as_ean_13,add_on_required,add_on_2,add_on_5,send_start_stop,full_ascii,asterisk_start_stop,dollar_start_stop,send_linkage_flag,send_application_id,bit_0,bit_1,bit_2,bit_3,bit_4,bit_5,bit_6,bit_7" doc:"Those of the symbology's own options that are on, as get_symbology names them. Without it they stay."`
	}
	symbologyChanges struct {
		symbologyOrAll
		Changes []string `json:"changes" len:"1..64" enum:"enable=0x41,disable,min_length_off,min_length_on,verify_checksum_on,verify_checksum_off,send_checksum_on,send_checksum_off,send_start_stop_on,send_start_stop_off,start_stop_asterisk,start_stop_dollar,start_stop_both,full_ascii_on,full_ascii_off,send_number_system_on,send_number_system_off,prefix_off,prefix_on,suffix_off,suffix_on,isbn_issn_on,isbn_issn_off,as_ean_13_on,as_ean_13_off,upc_e_as_upc_a_on,upc_e_as_upc_a_off=0x61,issn_hyphen_on,issn_hyphen_off,max_length_off,max_length_on,all_ean_upc_on,all_ean_upc_off,send_linkage_flag_on=0x69,send_linkage_flag_off,send_application_id_on,send_application_id_off,send_gs_on,send_gs_off,send_aim_id_on,send_aim_id_off,issn_price_code_on,issn_price_code_off,add_on_required_off,add_on_required_on,add_on_2_on,add_on_2_off,add_on_5_on,add_on_5_off" doc:"A symbology ignores those that it does not have."`
	}
	lengthLimit struct {
		symbologyOrAll
		Length uint8 `json:"length" range:"1..255"`
	}
	lengthLimits struct {
		symbologyOrAll
		MinLength uint8 `json:"min_length" range:"1..255"`
		MaxLength uint8 `json:"max_length" range:"1..255"`
	}
	voting struct {
		Voting uint8 `json:"voting"`
	}
	newVoting struct {
		symbologyOrAll
		voting
	}
	separator struct {
		Character verbatim `json:"character" len:"1" wire:"1"`
	}
	newSeparator struct {
		symbologyOrAll
		separator
	}
	shortAffix struct {
		Text verbatim `json:"text" len:"0..4" wire:"count"`
	}
	newSymbologyAffix struct {
		symbologyOrAll
		shortAffix
	}
)

// specificOptions names the bits of each symbology's second byte, from the lowest.
var specificOptions = map[string][]string{
	"code-128": {"send_gs", "send_aim_id"},
	"ean-13": {
		"send_number_system", "isbn_issn", "issn_hyphen", "issn_price_code",
		"upc_a_as_ean_13", "add_on_required", "add_on_2", "add_on_5",
	},
	"code-39":     {"send_start_stop", "full_ascii", "asterisk_start_stop", "dollar_start_stop"},
	"codabar":     {"send_start_stop"},
	"upc-e":       {"send_number_system"},
	"rss-14":      {"send_linkage_flag", "send_application_id"},
	"rss-limited": {"send_linkage_flag", "send_application_id"},
}

func specificNames(symbology string) []string {
	names := slices.Clone(specificOptions[symbology])
	for len(names) < 8 {
		names = append(names, fmt.Sprintf("bit_%d", len(names)))
	}
	return names
}

// decode sends a decoder command such as "D" or "E-A". The first byte of args is the symbology.
func decode[R any](d *driver, command string, args ...any) (result R, err error) {
	b, kind := wire.Marshal(args...), command[0]
	parameters := append([]byte(command[min(2, len(command)):]), b[1:]...)
	answer, err := d.ask(opDecoder, append([]byte{b[0], kind, byte(len(parameters))}, parameters...))
	if err == nil {
		answer, err = after(answer, b[0], kind)
	}
	if err != nil {
		return result, err
	}
	if len(answer) == 0 || int(answer[0]) != len(answer)-1 {
		return result, readers.DeviceError.Errorf("the decoder's answer has the wrong size")
	}
	return wire.Unmarshal[R](answer[1:])
}

func getDecoder[R any](command, name, summary string) readers.Command {
	return readers.Declare(name, readers.Read, "FE-"+command, summary, func(d *driver, s symbology) (R, error) {
		return decode[R](d, command, s)
	})
}

func setDecoder[A any](command, name, summary string) readers.Command {
	return portable.Order(name, readers.Write, "FE-"+command, summary, func(d *driver, a A) error {
		return succeeded(decode[uint8](d, command, a))
	})
}

func (d *driver) getSymbology(s symbology) (symbologyConfig, error) {
	config, err := decode[symbologyConfig](d, "A", s)
	config.Specific = []string{}
	for _, bit := range config.Bits {
		config.Specific = append(config.Specific, specificNames(s.Symbology)[bit])
	}
	return config, err
}

func (c newSymbologyConfig) Check() error {
	if c.Symbology == "all" && c.Specific != nil {
		return readers.BadRequest.Errorf("specific: needs one symbology, not all")
	}
	for _, name := range c.Specific {
		if !slices.Contains(specificNames(c.Symbology), name) {
			return readers.BadRequest.Errorf("specific: %s has no option %s", c.Symbology, name)
		}
	}
	return nil
}

func (d *driver) setSymbology(c newSymbologyConfig) error {
	var specific []byte
	if c.Specific != nil {
		specific = []byte{0}
	}
	for _, name := range c.Specific {
		specific[0] |= 1 << slices.Index(specificNames(c.Symbology), name)
	}
	return succeeded(decode[uint8](d, "B", c, specific))
}

func (l lengthLimits) Check() error {
	if l.MinLength > l.MaxLength {
		return readers.BadRequest.Errorf("min_length: must not be above max_length")
	}
	return nil
}

// symbologyLetters has the letter of each symbology's AIM identifier, in the order of their headers.
const (
	symbologyLetters = "GCEAFISXHMEEee"
	firstSymbology   = 'B'
)

// symbologyAffixes returns those that the nth symbology has turned on.
func (d *driver) symbologyAffixes(n byte) (affixes, error) {
	var prefix, suffix shortAffix
	config, err := decode[symbologyConfig](d, "A", firstSymbology+n)
	if err == nil && slices.Contains(config.Options, "prefix") {
		prefix, err = decode[shortAffix](d, "E-J", firstSymbology+n)
	}
	if err == nil && slices.Contains(config.Options, "suffix") {
		suffix, err = decode[shortAffix](d, "E-K", firstSymbology+n)
	}
	return affixes{[]byte(prefix.Text), []byte(suffix.Text), symbologyLetters[n]}, err
}
