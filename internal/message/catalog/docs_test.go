package catalog_test

import (
	"flag"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/rfid-agent/rfid-agent/internal/config"
	"github.com/rfid-agent/rfid-agent/internal/message/catalog"
	"github.com/rfid-agent/rfid-agent/internal/protocols"
)

var update = flag.Bool("update", false, "rewrite the generated parts of the docs")

func TestGeneratedDocsAreCurrent(t *testing.T) {
	current(t, "reference/configuration.md", func(page string) string {
		page = splice(t, page, "keys", catalog.KeyTable("Key", reflect.TypeFor[config.Config]()))
		return splice(t, page, "reader-keys", catalog.KeyTable("Key", reflect.TypeFor[config.Reader]()))
	})
	for _, p := range protocols.All {
		own := []reflect.Type{reflect.TypeOf(p.Options()).Elem()}
		if p.OnBus() {
			own = append(own, reflect.TypeFor[config.Bus]())
		}
		current(t, "reference/commands/"+p.Name+".md", func(string) string { return catalog.Markdown(p) })
		current(t, "readers/"+p.Name+".md", func(page string) string {
			if page = splice(t, page, "keys", catalog.KeyTable("Key", own...)); p.Passive { // it has no codes
				return page
			}
			return splice(t, page, "codes", catalog.CodeTable(p))
		})
	}
}

func current(t *testing.T, name string, generate func(page string) string) {
	path := filepath.Join("../../../docs", name)
	page, _ := os.ReadFile(path) // a missing page is stale too
	switch want := generate(string(page)); {
	case want == string(page):
	case !*update:
		t.Errorf("docs/%s is stale: run go test ./internal/message/catalog -update", name)
	default:
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

// splice replaces what stands between <!-- name --> and <!-- /name -->.
func splice(t *testing.T, page, name, text string) string {
	opening, closing := "<!-- "+name+" -->\n", "<!-- /"+name+" -->"
	before, rest, _ := strings.Cut(page, opening)
	_, after, found := strings.Cut(rest, closing)
	if !found {
		t.Fatalf("no %s in %.40q", closing, page)
	}
	return before + opening + "\n" + text + "\n" + closing + after
}
