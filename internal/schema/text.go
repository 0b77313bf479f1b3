package schema

import "github.com/rfid-agent/rfid-agent/internal/userfile"

// UTF8 is userfile.UTF8.
func UTF8(data []byte) []byte { return userfile.UTF8(data) }
