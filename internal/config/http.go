package config

import (
	"fmt"

	"github.com/rfid-agent/rfid-agent/internal/userfile"
)

// ReadPassword returns the password from its key or its file, or "" if there is none.
func (h HTTP) ReadPassword() (string, error) {
	if h.PasswordFile == "" {
		return h.Password, nil
	}
	password, err := userfile.Secret(string(h.PasswordFile))
	if err != nil {
		return "", fmt.Errorf("http.password_file: %w", err)
	}
	return password, nil
}
