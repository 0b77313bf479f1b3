package bluebox

import (
	"testing"

	"github.com/rfid-agent/rfid-agent/readers/internal/drivertest"
)

func TestEncoding(t *testing.T) {
	subject.Encoding(t, drivertest.Abilities{})
}
