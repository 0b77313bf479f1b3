package config

import (
	"strings"
	"testing"
)

func TestCommandsOverHTTPNeedAPortAndAPassword(t *testing.T) {
	for keys, want := range map[string]string{
		"allow = 'read'": "http.allow: needs a password",
		"allow = 'read'\npassword = 'sesame'\nlisten = ''": "http.allow: needs http.listen",
	} {
		if _, err := Parse("f", []byte("[http]\n"+keys), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", keys, err, want)
		}
	}
}
