// Package loans keeps the record of the settings that drivers have borrowed from devices, so that
// a run can give back what a killed one could not.
package loans

import (
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/rfid-agent/rfid-agent/event"
)

// mostLoans is the bound for one address. Beyond it the oldest is dropped, which is of a device that has not come back.
const mostLoans = 256

// A Loan is a setting that has been changed, and must be changed back.
type Loan struct {
	Serial  string      `json:"serial,omitempty"` // of the device, if it tells one
	Setting string      `json:"setting"`
	Own     event.Hex   `json:"own"`  // the value to give back
	Ours    []event.Hex `json:"ours"` // every value that the driver may have left in its place
	Due     time.Time   `json:"-"`    // when it is to be given back, if that is a matter of time
}

// A Book has the loans of all readers.
type Book struct {
	path string // empty for a book that is kept in memory only
	log  *slog.Logger

	mu       sync.Mutex
	accounts map[string][]Loan
	writer
}

// An Account has the loans of the devices that have been at one address. One connection uses it at a time.
type Account struct {
	book *Book
	name string
}

// Account returns the account of a place, which names a protocol and an address.
func (b *Book) Account(place string) *Account { return &Account{b, place} }

// InMemory returns an account that lasts as long as the program does.
func InMemory() *Account { return Open("", nil).Account("") }

// Loans returns the account's loans, oldest first.
func (a *Account) Loans() []Loan {
	a.book.mu.Lock()
	defer a.book.mu.Unlock()
	return slices.Clone(a.book.accounts[a.name])
}

// Put replaces the account's loans, and never waits. If a loan is new to the file, it returns a channel that yields
// when the file has been written, or has failed. It returns nil if there is no reason to wait, or no point in it.
func (a *Account) Put(loans []Loan) <-chan error {
	b := a.book
	b.mu.Lock()
	defer b.mu.Unlock()
	b.accounts[a.name] = slices.Clone(loans[max(len(loans)-mostLoans, 0):])
	if len(loans) == 0 {
		delete(b.accounts, a.name)
	}
	return b.schedule()
}
