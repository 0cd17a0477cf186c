package share

import (
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

type device struct {
	closed int
	fail   func(error)
}

func (d *device) Close() { d.closed++ }

func open(fail func(error)) (*device, error) { return &device{fail: fail}, nil }

func TestTheLastUserCloses(t *testing.T) {
	var pool Pool[*device]
	first, releaseFirst, _ := pool.Acquire("a", open, nil)
	second, releaseSecond, _ := pool.Acquire("a", open, nil)
	if other, _, _ := pool.Acquire("b", open, nil); first != second || first == other {
		t.Fatal("devices are not shared by name")
	}
	releaseFirst()
	if releaseFirst(); first.closed != 0 {
		t.Fatal("it was closed under its second user")
	}
	if releaseSecond(); first.closed != 1 {
		t.Fatalf("it was closed %d times", first.closed)
	}
}

func TestALostDeviceIsOpenedAgainOnceAllHaveLetGo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var pool Pool[*device]
		var told atomic.Int32
		gone := errors.New("gone")
		lost := func(err error) {
			if errors.Is(err, gone) {
				told.Add(1)
			}
		}
		if _, _, err := pool.Acquire("a", func(func(error)) (*device, error) { return nil, gone }, lost); !errors.Is(err, gone) {
			t.Fatalf("a failure to open gave %v", err)
		}
		d, releaseFirst, _ := pool.Acquire("a", open, lost)
		_, releaseSecond, _ := pool.Acquire("a", open, lost)
		d.fail(gone)
		synctest.Wait()
		releaseFirst()
		if _, _, err := pool.Acquire("a", open, lost); told.Load() != 2 || !errors.Is(err, gone) {
			t.Fatalf("%d users were told, and a new one got %v", told.Load(), err)
		}
		releaseSecond()
		if again, _, err := pool.Acquire("a", open, lost); err != nil || again == d {
			t.Fatalf("it was not opened afresh: %v", err)
		}
	})
}
