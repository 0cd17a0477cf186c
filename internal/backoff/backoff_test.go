package backoff

import (
	"testing"
	"time"
)

func TestWaitDoublesUpToTheLongestAndStartsAfresh(t *testing.T) {
	b := New(time.Second, 5*time.Second)
	for _, want := range []time.Duration{time.Second, 2 * time.Second, 4 * time.Second, 5 * time.Second, 5 * time.Second} {
		if peeked, got := b.Peek(), b.Next(); peeked != want || got != want {
			t.Fatalf("Peek gives %v and Next %v, want %v", peeked, got, want)
		}
	}
	if got := b.Doubled(1 << 30); got != 5*time.Second {
		t.Errorf("after very many failures the wait is %v", got)
	}
	b.Reset()
	if got := b.Next(); got != time.Second {
		t.Errorf("after Reset the wait is %v", got)
	}
}
