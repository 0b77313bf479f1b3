package web

import (
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/rfid-agent/rfid-agent/internal/config"
)

const openAPIFile = "../../docs/schemas/openapi.json"

// operation is what the tests need of one method on one path.
type operation struct {
	Responses map[string]struct {
		Content map[string]struct{ Schema json.RawMessage }
	}
}

// operations returns the document's operations by their pattern, such as "GET /healthz".
func operations(t *testing.T) map[string]operation {
	t.Helper()
	var document struct {
		Paths map[string]map[string]operation
	}
	text, err := os.ReadFile(openAPIFile)
	if err == nil {
		err = json.Unmarshal(text, &document)
	}
	if err != nil {
		t.Fatal(err)
	}
	all := map[string]operation{}
	for path, methods := range document.Paths {
		for method, o := range methods {
			all[strings.ToUpper(method)+" "+path] = o
		}
	}
	return all
}

// documented returns a response's body. It fails the test unless the OpenAPI document gives that
// status and type for the pattern, and the body fits its schema.
func documented(t *testing.T, pattern string, response *http.Response) []byte {
	t.Helper()
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	status := strconv.Itoa(response.StatusCode)
	mediaType, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
	content, ok := operations(t)[pattern].Responses[status].Content[mediaType]
	if !ok {
		t.Errorf("%s: openapi.json has no response %s of type %q, as in %.200s", pattern, status, mediaType, body)
	}
	if content.Schema == nil || mediaType != "application/json" {
		return body
	}
	method, path, _ := strings.Cut(pattern, " ")
	location := openAPIFile + "#"
	for _, key := range []string{"paths", path, strings.ToLower(method), "responses", status, "content", mediaType, "schema"} {
		location += "/" + url.PathEscape(strings.ReplaceAll(key, "/", "~1"))
	}
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(body))
	if err == nil {
		err = jsonschema.NewCompiler().MustCompile(location).Validate(value)
	}
	if err != nil {
		t.Errorf("%s: %v\n%s", pattern, err, body)
	}
	return body
}

func TestOpenAPIHasEachRouteAndNoOther(t *testing.T) {
	served, described := slices.Sorted(maps.Keys(new(Server).agentRoutes(fixed{}))), slices.Sorted(maps.Keys(operations(t)))
	if !slices.Equal(served, described) {
		t.Errorf("the server has %q\nopenapi.json has %q", served, described)
	}
}

func TestEachGetAnswersAsOpenAPISays(t *testing.T) {
	base := serve(t, config.HTTP{}, `{"readers":[{"name":"dock"}]}`)
	for pattern := range operations(t) {
		if path, isGet := strings.CutPrefix(pattern, "GET "); isGet {
			response, err := http.Get(base + strings.ReplaceAll(path, "{reader}", "dock"))
			if err != nil {
				t.Fatal(err)
			}
			documented(t, pattern, response)
		}
	}
}
