version: "2"
linters:
  default: standard
  enable: [bodyclose, copyloopvar, errorlint, gocritic, intrange, misspell, modernize, nolintlint, revive, unconvert, usestdlibvars]
  settings:
    errcheck:
      exclude-functions: # it has failed the test already, and returns the error only for a closer look
        - (*github.com/rfid-agent/rfid-agent/readers/internal/drivertest.Rig).Refused
    misspell:
      ignore-rules: [mosquitto]
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
