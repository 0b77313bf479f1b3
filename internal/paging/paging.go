// Package paging cuts a set of tags that keeps changing into pages, none of which misses a tag that stays.
package paging

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"iter"
	"slices"
	"strings"
)

// ErrCursor is for a cursor that no page gave.
var ErrCursor = errors.New(`must be the "next" of an earlier reply`)

const nameLength = 8

// Pager lists ids. The first page has the most recently seen. That order changes with every read,
// so later pages go by id, and leave out what the first one had. It is not safe for concurrent use.
type Pager struct {
	latest [16]listing // an older listing can still go on, but then repeats the ids of its first page
	count  int
}

type listing struct {
	name  string
	first []string
}

// Page returns up to limit of the ids, which come with the most recently seen first. If there
// are more, next is the cursor to pass as after. A limit of 0 starts no listing.
func (p *Pager) Page(ids iter.Seq[string], after string, limit int) (page []string, next string, err error) {
	if after == "" {
		page, next = p.firstPage(ids, limit)
		return page, next, nil
	}
	name, digits, begun := strings.Cut(after, "-")
	bound, err := hex.DecodeString(digits)
	if err != nil || len(name) != nameLength {
		return nil, "", ErrCursor
	}
	if limit == 0 {
		return nil, after, nil
	}
	var listed []string
	if i := slices.IndexFunc(p.latest[:], func(l listing) bool { return l.name == name }); i >= 0 {
		listed = p.latest[i].first
	}
	lowest := NewLowest(limit+1, strings.Compare)
	for id := range ids {
		if (!begun || id > string(bound)) && lowest.Wants(id) {
			if _, found := slices.BinarySearch(listed, id); !found {
				lowest.Add(id)
			}
		}
	}
	if page = lowest.Sorted(); len(page) > limit {
		page, next = page[:limit], name+"-"+hex.EncodeToString([]byte(page[limit-1]))
	}
	return page, next, nil
}

func (p *Pager) firstPage(ids iter.Seq[string], limit int) (page []string, next string) {
	if limit == 0 {
		return nil, ""
	}
	for id := range ids {
		if len(page) == limit {
			next = rand.Text()[:nameLength] // so that a cursor from before a restart names no listing
			p.latest[p.count%len(p.latest)] = listing{next, slices.Sorted(slices.Values(page))}
			p.count++
			break
		}
		page = append(page, id)
	}
	return page, next
}
