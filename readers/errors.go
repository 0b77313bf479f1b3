package readers

import (
	"errors"
	"fmt"
)

// Code is the kind of a command's failure, as its reply gives it.
type Code string

// The error codes.
const (
	BadRequest     Code = "bad_request"
	UnknownReader  Code = "unknown_reader"
	UnknownCommand Code = "unknown_command"
	Unsupported    Code = "unsupported"
	Forbidden      Code = "forbidden"
	Expired        Code = "expired"
	Busy           Code = "busy"
	Offline        Code = "offline"
	Timeout        Code = "timeout"
	TagNotFound    Code = "tag_not_found"
	TagLocked      Code = "tag_locked"
	WrongPassword  Code = "wrong_password"
	OutOfRange     Code = "out_of_range"
	DeviceError    Code = "device_error"
)

// Error is a failed command. Its message never holds a password, key or PIN.
type Error struct {
	Code       Code   `json:"code"`
	Message    string `json:"message"`
	DeviceCode *int   `json:"device_code,omitempty"`
	Written    *int   `json:"written,omitempty"` // bytes known to be written before a write failed
	Tag        string `json:"tag,omitempty"`     // the id that a tag probably has after write_epc failed, in hex
}

func (e *Error) Error() string { return e.Message }

// Is matches errors by their code, so that errors.Is(err, ErrTimeout) holds for every timeout.
func (e *Error) Is(target error) bool {
	other, ok := target.(*Error)
	return ok && other.Code == e.Code
}

// Errorf returns an Error with this code. A BadRequest message starts with the field's name.
func (c Code) Errorf(format string, args ...any) *Error {
	return &Error{Code: c, Message: fmt.Sprintf(format, args...)}
}

// Device returns an Error with this code for a status that the device gave.
func (c Code) Device(status byte, message string) *Error {
	return &Error{Code: c, Message: message, DeviceCode: new(int(status))}
}

// AsError returns a copy of the Error in err, with err's whole message, or else a DeviceError.
func AsError(err error) *Error {
	e := Error{Code: DeviceError}
	if inner, ok := errors.AsType[*Error](err); ok {
		e = *inner
	}
	e.Message = err.Error()
	return &e
}

var (
	// ErrTimeout means that the device did not answer. It may still have done what was asked.
	ErrTimeout error = Timeout.Errorf("the reader did not answer in time")
	// ErrDropped means that events were dropped before they were safe: take them from the device again.
	ErrDropped = errors.New("events were dropped before they were stored")
)
