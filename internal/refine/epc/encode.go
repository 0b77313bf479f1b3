package epc

import (
	"errors"
	"fmt"
	"math/big"
	"strconv"
	"strings"
)

// writable gives the headers of the schemes that Encode takes.
var writable = map[string]byte{"sgtin-96": 0x30, "sscc-96": 0x31}

// Encode returns the 12-byte id for an SGTIN-96 or SSCC-96 tag URI.
func Encode(tagURI string) ([]byte, error) {
	id, err := encode(tagURI)
	if err != nil {
		return nil, fmt.Errorf("EPC %q: %w", tagURI, err)
	}
	return id, nil
}

func encode(tagURI string) ([]byte, error) {
	rest, isTag := strings.CutPrefix(tagURI, tagPrefix)
	name, body, _ := strings.Cut(rest, ":")
	header, ok := writable[name]
	if !isTag || !ok {
		return nil, errors.New("must be an sgtin-96 or sscc-96 tag URI, such as urn:epc:tag:sgtin-96:3.0614141.812345.6789")
	}
	s, texts := schemes[header], strings.Split(body, ".")
	if len(texts) != 1+len(s.fields) {
		return nil, fmt.Errorf("must have the form %s%s:<filter>.%s", tagPrefix, name, s.outline())
	}
	filter, texts := texts[0], texts[1:]
	if len(filter) != 1 || filter < "0" || filter > "7" {
		return nil, fmt.Errorf("the filter %q must be 0 to 7", filter)
	}
	partition, err := s.check(texts)
	if err != nil {
		return nil, err
	}

	id := big.NewInt(int64(header)<<6 | int64(filter[0]-'0')<<3 | int64(partition))
	for i, text := range texts {
		n, _ := strconv.ParseInt(text, 10, 64) // checked above
		id.Lsh(id, uint(s.field(i, partition).bits)).Or(id, big.NewInt(n))
	}
	return id.Lsh(id, uint(s.reserved)).Bytes(), nil
}
