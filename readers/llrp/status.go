package llrp

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/rfid-agent/rfid-agent/readers"
)

// maxErrorDepth bounds the one parameter that can hold itself.
const maxErrorDepth = 16

var errTooDeep = fmt.Errorf("%w: its errors are nested more than %d deep", errMalformed, maxErrorDepth)

const (
	unsupportedMessage   = 109
	unsupportedVersion   = 110
	unsupportedParameter = 111
)

var statusTexts = map[int]string{
	100: "a parameter is wrong", 101: "a field is wrong", 102: "a parameter is unexpected", 103: "a parameter is missing",
	104: "a parameter is repeated", 105: "there are too many parameters", 106: "a field has too many values",
	107: "a parameter is unknown", 108: "a field is unknown", 209: "a parameter is not supported",
	unsupportedMessage: "the message is not supported", unsupportedVersion: "the version is not supported",
	unsupportedParameter: "a parameter is not supported",
	300:                  "a value is invalid", 301: "a value is out of range", 401: "the device has failed",
}

// statusText puts a code into words. The codes from 200 say of a parameter what those from 100 say of a message.
func statusText(code int) string {
	if code >= 200 && code <= 208 {
		code -= 100
	}
	return cmp.Or(statusTexts[code], fmt.Sprint("status ", code))
}

// status is how a reader took a request. Code 0 is success.
type status struct {
	code int
	text string
}

// parseStatus reads the parameter that every answer starts with.
func parseStatus(d *decoder) (s status) {
	for p := range d.params() {
		if p.kind != pStatus {
			break
		}
		s.code = p.u16()
		description := p.text()
		s.text = strings.Join(append([]string{statusText(s.code)}, culprits(&p, 1)...), ", ")
		if description != "" {
			s.text += fmt.Sprintf(" (%.200s)", description)
		}
		return s
	}
	d.fail()
	return s
}

// culprits follows a status down to the field that the reader objects to.
func culprits(d *decoder, depth int) (path []string) {
	for p := range d.params() {
		switch {
		case depth > maxErrorDepth:
			*d.err = errTooDeep
			return nil
		case p.kind == pFieldError:
			path = append(path, fmt.Sprintf("in field %d %s", p.u16(), statusText(p.u16())))
		case p.kind == pParameterError:
			path = append(path, fmt.Sprintf("in parameter %d %s", p.u16(), statusText(p.u16())))
			return append(path, culprits(&p, depth+1)...)
		}
	}
	return path
}

// afterStatus returns what follows the status of the answer to a request, or the refusal as an error.
func afterStatus(request messageType, answer message) ([]byte, error) {
	const customHeader = 5 // vendor and subtype
	var err error
	d := decoder{rest: answer.body, err: &err}
	if answer.kind == customMessage {
		d.skip(customHeader)
	}
	s := parseStatus(&d)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", request, err)
	case s.code != 0:
		code := readers.DeviceError
		if s.code == unsupportedMessage || s.code == unsupportedParameter {
			code = readers.Unsupported
		}
		return nil, &readers.Error{Code: code, DeviceCode: &s.code, Message: fmt.Sprintf("the reader refused %s: %s", request, s.text)}
	case answer.kind != request.response():
		return nil, fmt.Errorf("the reader answered %s with %s", request, answer.kind)
	}
	return d.rest, nil
}

// refused reports whether err is the reader's own no, after which nothing of the request was done.
func refused(err error) bool {
	failure, ok := errors.AsType[*readers.Error](err)
	return ok && failure.DeviceCode != nil
}
