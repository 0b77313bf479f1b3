package service

import (
	"strings"

	"github.com/rfid-agent/rfid-agent/internal/config"
)

// Report is what a reload did.
type Report struct {
	Problems    []string `json:"problems,omitempty"` // why it was refused
	Warnings    []string `json:"warnings,omitempty"`
	Changes     []string `json:"changes,omitempty"`
	NeedRestart []string `json:"need_restart,omitempty"` // keys
	Same        bool     `json:"same,omitempty"`         // the config has the settings that it had at the last reading
}

// WhySame is the likely cause of a Report that is Same.
const WhySame = "the config has the same settings as before. If you have edited it, the agent does not see the edit: " +
	"a file that is mounted alone into a container keeps its old content when it is replaced, so mount its folder; " +
	"a Kubernetes ConfigMap takes a minute or two to arrive; and an RFID_AGENT_ variable overrides the file"

func (s *Service) reload(load func() (*config.Config, error)) Report {
	next, err := load()
	if err != nil {
		r := Report{Problems: strings.Split(err.Error(), "\n")}
		for _, problem := range r.Problems {
			s.log.Error("reload refused, and nothing changed", "problem", problem)
		}
		return r
	}
	s.logWarnings(next)
	r := Report{Warnings: next.Warnings, Changes: s.config.Changes(next), NeedRestart: s.agent.Reload(next)}
	r.Same = r.Changes == nil && s.config.NeedRestart(next) == nil
	s.config = next
	if r.NeedRestart != nil {
		s.log.Warn("these keys need a restart", "keys", strings.Join(r.NeedRestart, ", "))
	}
	if r.Same {
		s.log.Warn("nothing changed", "cause", WhySame)
	} else {
		s.log.Info("reloaded", "readers", len(next.Readers), "changes", strings.Join(r.Changes, "; "))
	}
	return r
}
