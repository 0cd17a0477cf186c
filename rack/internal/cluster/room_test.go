package cluster

import (
	"testing"
	"time"
)

func TestALimitIsLiftedSoonUnlessTheLinkStaysThin(t *testing.T) {
	r, now := room{shares: map[*share]bool{}}, time.Now()
	want := func(after time.Duration, calls int) {
		t.Helper()
		now = now.Add(after)
		clear(r.shares)
		for range 40 {
			r.enter(0, now)
		}
		if len(r.shares) != calls {
			t.Errorf("after %v more it takes %d calls, not %d", after, len(r.shares), calls)
		}
	}
	want(0, 40)
	r.shrink(0.1, now)
	want(time.Second, 4)
	want(5*time.Second, 8)
	want(9*time.Second, 40)

	want(time.Minute, 40)
	r.shrink(0.1, now)
	want(6*time.Second, 8)
	r.shrink(0.5, now)
	want(18*time.Second, 8)
	r.shrink(0.5, now)
	want(18*time.Second, 4)
	want(time.Minute, 8)
	want(4*time.Minute, 40)
}
