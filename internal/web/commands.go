package web

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
	"github.com/rfid-agent/rfid-agent/internal/output"
	"github.com/rfid-agent/rfid-agent/readers"
)

// commandExpiry is how long a command may wait for its reader. Its sender has most likely given up by then.
const commandExpiry = time.Minute

func (s *Server) commandRoutes(a Agent) routes {
	return routes{"POST /api/readers/{reader}/commands/{name}": func(w http.ResponseWriter, r *http.Request) { s.command(a, w, r) }}
}

func (s *Server) command(a Agent, w http.ResponseWriter, r *http.Request) {
	c := output.Command{Reader: r.PathValue("reader"), Name: fmt.Sprintf("%.64s", r.PathValue("name")), Expiry: commandExpiry}
	refuse := func(status int, err error) { writeJSON(w, status, envelope.NewReply(c.ID, c.Name, nil, err)) }
	payload, err := io.ReadAll(http.MaxBytesReader(w, r.Body, envelope.MaxRequest))
	if err == nil {
		c.Request, c.Malformed = envelope.ParseRequest(payload)
	}
	switch {
	case !s.takesCommands:
		refuse(http.StatusForbidden, readers.Forbidden.Errorf("commands over HTTP are off: set http.allow and a password, and restart the agent"))
	case mayComeFromAnotherSite(r):
		refuse(http.StatusForbidden, readers.Forbidden.Errorf("a page of another site may not send commands: send them from a server or a script"))
	case errors.As(err, new(*http.MaxBytesError)):
		refuse(http.StatusRequestEntityTooLarge, readers.BadRequest.Errorf("payload: has more than %d bytes", envelope.MaxRequest))
	case err != nil:
		refuse(http.StatusBadRequest, readers.BadRequest.Errorf("payload: did not arrive whole"))
	case r.URL.RawQuery != "": // else the command would run with its defaults
		refuse(http.StatusBadRequest, readers.BadRequest.Errorf(`query: is not read; send a body such as {"args":{"length":4}}`))
	default:
		run(a, c, w, r)
	}
}

// run waits for the reply, which may take longer than the server gives any other request.
func run(a Agent, c output.Command, w http.ResponseWriter, r *http.Request) {
	control, replies := http.NewResponseController(w), make(chan []byte, 1)
	_ = control.SetWriteDeadline(time.Time{}) // fails only if the client has gone
	c.Reply = func(reply []byte) { replies <- reply }
	a.CommandOverHTTP(c, r.RemoteAddr)
	select {
	case reply := <-replies:
		_ = control.SetWriteDeadline(time.Now().Add(writeTimeout))
		writeJSON(w, statusOf(reply), json.RawMessage(reply))
	case <-r.Context().Done():
		panic(http.ErrAbortHandler) // to return would say 200 to a client that has only closed its own half
	}
}

// statusOf gives no 5xx, since proxies and clients repeat those by themselves, and the command may have taken effect.
func statusOf(reply []byte) int {
	var outcome struct{ Error struct{ Code readers.Code } }
	_ = json.Unmarshal(reply, &outcome) // the router has encoded it
	switch outcome.Error.Code {
	case "":
		return http.StatusOK
	case readers.BadRequest:
		return http.StatusBadRequest
	case readers.Forbidden:
		return http.StatusForbidden
	case readers.UnknownReader, readers.UnknownCommand:
		return http.StatusNotFound
	case readers.Busy:
		return http.StatusTooManyRequests
	}
	return http.StatusUnprocessableEntity
}

// mayComeFromAnotherSite looks at the headers that only browsers send. A browser adds a password that
// it knows to any page's request. Whoever owns a DNS name can point it at this machine, and so make
// their page seem ours, so a page counts as ours only under an address, or a name that TLS has proved.
func mayComeFromAnotherSite(r *http.Request) bool {
	if new(http.CrossOriginProtection).Check(r) != nil {
		return true
	}
	host := (&url.URL{Host: r.Host}).Hostname()
	return r.Header.Get("Origin") != "" && r.TLS == nil && net.ParseIP(host) == nil && !strings.EqualFold(host, "localhost")
}
