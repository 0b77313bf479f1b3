package backoff

import "testing"

func TestBackoffGrowsWithJitter(t *testing.T) {
	var b Backoff
	if first := b.Next(); first > Shortest {
		t.Errorf("the first delay is %v", first)
	}
	for range 20 {
		b.Next()
	}
	if one, two := b.Next(), b.Next(); one == two || min(one, two) < Longest/2 || max(one, two) > Longest {
		t.Errorf("late delays are %v and %v", one, two)
	}
}
