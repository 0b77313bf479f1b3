package web

import (
	"maps"
	"net/http"

	"github.com/rfid-agent/rfid-agent/internal/message/envelope"
)

// routes has handlers by their http.ServeMux pattern, such as "GET /healthz".
type routes map[string]http.HandlerFunc

// agentRoutes is all that an agent answers. A test holds docs/schemas/openapi.json to it.
func (s *Server) agentRoutes(a Agent) routes {
	all := routes{}
	maps.Copy(all, statusRoutes(a))
	maps.Copy(all, tagRoutes(a))
	maps.Copy(all, s.commandRoutes(a))
	return all
}

func writeJSON(w http.ResponseWriter, status int, message any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(envelope.JSON(message), '\n')) // fails only if the client has gone
}
