package epc

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
)

// Encode returns the id that has this tag URI. It takes every tag URI that Decode gives.
func Encode(tagURI string) ([]byte, error) {
	id, err := encode(tagURI)
	if err != nil {
		return nil, fmt.Errorf("EPC %q: %w", tagURI, err)
	}
	return id, nil
}

// EncodeGTIN returns the id of one trade item: an SGTIN-96 if that can hold the serial, else an SGTIN-198.
// The GTIN's company prefix has prefixLength digits.
func EncodeGTIN(gtin, serial string, prefixLength, filter int) ([]byte, error) {
	const sgtin96, sgtin198 = 0x30, 0x36
	gtin, err := fullGTIN(gtin)
	if err != nil {
		return nil, fmt.Errorf("gtin: %w", err)
	}
	end := 1 + prefixLength // the indicator digit comes first
	texts := []string{gtin[1:end], gtin[:1] + gtin[end:13], serial}
	id, err := encodeFields(sgtin96, uint64(filter), texts)
	if err != nil {
		id, err = encodeFields(sgtin198, uint64(filter), texts)
	}
	if err != nil {
		return nil, fmt.Errorf("serial: %w", err)
	}
	return id, nil
}

func encode(tagURI string) ([]byte, error) {
	if raw, isRaw := strings.CutPrefix(tagURI, rawPrefix); isRaw {
		return encodeRaw(raw)
	}
	rest, isTag := strings.CutPrefix(tagURI, tagPrefix)
	if !isTag {
		return nil, errors.New("must be a tag URI, which names a scheme and a filter, such as urn:epc:tag:sgtin-96:3.0614141.812345.6789")
	}
	name, body, _ := strings.Cut(rest, ":")
	var names []string
	for header, s := range schemes {
		if s != nil && s.name == name {
			return encodeBody(byte(header), body)
		} else if s != nil {
			names = append(names, s.name)
		}
	}
	return nil, fmt.Errorf("the scheme must be one of %s", strings.Join(names, ", "))
}

func encodeRaw(body string) ([]byte, error) {
	bits, hexDigits, _ := strings.Cut(body, ".x")
	id, err := hex.DecodeString(hexDigits)
	if err != nil || bits != strconv.Itoa(8*len(id)) {
		return nil, fmt.Errorf("must have the form %s<bits>.x<that many bits in hex>", rawPrefix)
	}
	return id, nil
}

// encodeBody takes what follows the scheme's name in a tag URI.
func encodeBody(header byte, body string) ([]byte, error) {
	s, filter, form := schemes[header], "0", ""
	if s.filter > 0 {
		filter, body, _ = strings.Cut(body, ".")
		form = "<filter>."
	}
	texts := strings.SplitN(body, ".", len(s.fields)) // only the last field may hold a dot
	if len(texts) != len(s.fields) {
		return nil, fmt.Errorf("must have the form %s%s:%s%s", tagPrefix, s.name, form, s.outline())
	}
	n, err := strconv.ParseUint(filter, 10, s.filter)
	if err != nil {
		return nil, fmt.Errorf("the filter %q must be 0 to %d", filter, 1<<s.filter-1)
	}
	for i := range texts {
		if texts[i], err = url.PathUnescape(texts[i]); err != nil {
			return nil, err
		}
	}
	return encodeFields(header, n, texts)
}

func encodeFields(header byte, filter uint64, texts []string) ([]byte, error) {
	s := schemes[header]
	partition, err := s.check(texts)
	if err != nil {
		return nil, err
	}
	w := bitWriter{id: []byte{header}, at: 8}
	w.put(filter, s.filter)
	if s.partitioned() {
		w.put(uint64(partition), 3)
	}
	for i, text := range texts {
		f := s.field(i, partition)
		f.encode(&w, text)
	}
	w.put(0, s.reserved)
	w.put(0, -w.at&15)
	return w.id, nil
}

// encode appends text that the field holds.
func (f *field) encode(w *bitWriter, text string) {
	switch f.coding {
	case padded, integer, afterOne:
		if f.coding == afterOne {
			text = "1" + text
		}
		n, _ := strconv.ParseUint(cmp.Or(text, "0"), 10, 64) // the field holds it
		w.put(n, f.bits)
	case sevenBit:
		w.characters(text, 7)
		w.put(0, f.bits-7*len(text))
	case sixBit, sixBitMarked:
		w.characters(text+"\x00", 6)
	case spaced:
		w.characters(fmt.Sprintf("%6s", text), f.bits/6)
	}
}
