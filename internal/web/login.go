package web

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"sync"

	"golang.org/x/time/rate"
)

// The limits of guessing the password.
const (
	guessBurst   = 10 // wrong passwords from one address; after them, it has one try a second
	mostGuessers = 1024
)

// login asks for the password.
type login struct {
	want [sha256.Size]byte

	mu       sync.Mutex
	guessers map[string]*rate.Limiter // by address; when it is full, any one of them is forgotten
}

func newLogin(user, password string) *login {
	return &login{want: fingerprint(user, password), guessers: map[string]*rate.Limiter{}}
}

func fingerprint(user, password string) [sha256.Size]byte {
	return sha256.Sum256([]byte(user + ":" + password))
}

// admits answers a request itself, unless that has the right password.
func (l *login) admits(w http.ResponseWriter, r *http.Request) bool {
	status := http.StatusUnauthorized
	if user, password, given := r.BasicAuth(); given {
		address, _, _ := net.SplitHostPort(r.RemoteAddr)
		status = l.try(address, fingerprint(user, password))
	}
	switch status {
	case http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Basic realm="rfid-agent", charset="UTF-8"`)
		http.Error(w, "a password is needed", status)
	case http.StatusTooManyRequests:
		w.Header().Set("Retry-After", "1")
		http.Error(w, "too many wrong passwords have come from this address", status)
	}
	return status == http.StatusOK
}

// try returns the status that a password earns. Past the limit it does not look, or the answer would still tell.
func (l *login) try(address string, given [sha256.Size]byte) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	guesses := l.guessers[address]
	switch {
	case guesses != nil && guesses.Tokens() < 1:
		return http.StatusTooManyRequests
	case subtle.ConstantTimeCompare(given[:], l.want[:]) == 1:
		return http.StatusOK
	case guesses == nil:
		for other := range l.guessers {
			if len(l.guessers) < mostGuessers {
				break
			}
			delete(l.guessers, other)
		}
		guesses = rate.NewLimiter(1, guessBurst)
		l.guessers[address] = guesses
	}
	guesses.Allow()
	return http.StatusUnauthorized
}
