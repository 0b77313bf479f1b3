package paging

import (
	"cmp"
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// Between pages, tags are read, come and go. Each that stays must be listed, and none twice.
func TestAListingMissesNoTagThatStays(t *testing.T) {
	names := rapid.StringOfN(rapid.RuneFrom([]rune("ab-\x00")), 0, 3, -1)
	rapid.Check(t, func(t *rapid.T) {
		var p Pager
		bySeen := rapid.SliceOfNDistinct(names, 0, 30, rapid.ID).Draw(t, "tags")
		stayed, limit := slices.Clone(bySeen), rapid.IntRange(1, 5).Draw(t, "limit")
		listed, next, _ := p.Page(slices.Values(bySeen), "", limit)
		if want := bySeen[:min(limit, len(bySeen))]; !slices.Equal(listed, want) || (next != "") != (len(bySeen) > limit) {
			t.Fatalf("the first page is %q, and next is %q", listed, next)
		}
		for next != "" {
			id := names.Draw(t, "changed")
			is := func(other string) bool { return other == id }
			if bySeen = slices.DeleteFunc(bySeen, is); rapid.Bool().Draw(t, "read") {
				bySeen = slices.Insert(bySeen, 0, id)
			} else {
				stayed = slices.DeleteFunc(stayed, is)
			}
			page, after, err := p.Page(slices.Values(bySeen), next, limit)
			if err != nil || len(page) > limit || after != "" && len(page) < limit {
				t.Fatalf("got %q, %q, %v", page, after, err)
			}
			listed, next = append(listed, page...), after
		}
		slices.Sort(listed)
		if len(slices.Compact(slices.Clone(listed))) < len(listed) {
			t.Fatalf("%q has a tag twice", listed)
		}
		for _, id := range stayed {
			if !slices.Contains(listed, id) {
				t.Fatalf("%q lacks %q", listed, id)
			}
		}
	})
}

func TestAForgottenListingGoesOn(t *testing.T) {
	ids := slices.Values([]string{"c", "a", "b"})
	_, next, _ := new(Pager).Page(ids, "", 1)
	if page, next, err := new(Pager).Page(ids, next, 3); !slices.Equal(page, []string{"a", "b", "c"}) || next != "" || err != nil {
		t.Errorf("got %q, %q, %v", page, next, err)
	}
}

func TestOnlyACursorIsTaken(t *testing.T) {
	for _, after := range []string{"1000", "3074257BF7194E4000001A85", "ABCDEFGH-xy"} {
		if _, _, err := new(Pager).Page(slices.Values([]string{"a"}), after, 1); !errors.Is(err, ErrCursor) {
			t.Errorf("%s gave %v", after, err)
		}
	}
}

func TestLowest(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values, n := rapid.SliceOf(rapid.IntRange(0, 20)).Draw(t, "values"), rapid.IntRange(1, 5).Draw(t, "n")
		lowest := NewLowest(n, cmp.Compare[int])
		for _, v := range values {
			lowest.Add(v)
		}
		slices.Sort(values)
		if got := lowest.Sorted(); !slices.Equal(got, values[:min(n, len(values))]) {
			t.Fatalf("got %v", got)
		}
	})
}
