package service

import (
	"log/slog"
	"os"

	"github.com/rfid-agent/rfid-agent/internal/config"
)

// NewLogger returns the log on standard error.
func NewLogger(c config.Log) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.Level)) // the config allows only slog's names
	options := &slog.HandlerOptions{Level: level}
	if c.Format == "json" {
		return slog.New(slog.NewJSONHandler(os.Stderr, options))
	}
	return slog.New(slog.NewTextHandler(os.Stderr, options))
}
