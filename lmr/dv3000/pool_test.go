package dv3000

import (
	"bytes"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/heaptest"
)

// bubble runs a test on a virtual clock, with one bench in a pool.
func bubble(t *testing.T, software toy, test func(t *testing.T, p *Pool, b *bench, j *journal)) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench()
		p, j := openBenches(t, software, b)
		test(t, p, b, j)
	})
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func wantDevice(t *testing.T, p *Pool, want DeviceStatus) {
	t.Helper()
	want.Name = "bench"
	if got := p.Status().Devices[0]; got != want {
		t.Fatalf("status is %+v, want %+v", got, want)
	}
}

func TestEveryLaneCarriesItsOwnCall(t *testing.T) {
	for _, parity := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			b := newBench()
			b.chip.Triple, b.chip.Parity = true, parity
			p, _ := openBenches(t, noVocoder, b)
			pass(time.Second)
			var calls []*call
			for range 3 {
				calls = append(calls, openCall(t, p, codec.L16, codec.AMBE, 0), openCall(t, p, codec.AMBE, codec.L16, 0))
			}
			wantDevice(t, p, DeviceStatus{Channels: 3, Encoding: 3, Decoding: 3})
			for n := range byte(20) {
				for i, c := range calls {
					c.expect(byte(i)*20+n, byChip, n)
				}
			}
			if _, err := p.Convert(codec.PCMU, codec.AMBE, 0, nil); !errors.Is(err, errNoChannel) {
				t.Fatalf("a fourth encoder gave %v", err)
			}
		})
	}
}

func TestBacklogKeepsToTheWindowAndInOrder(t *testing.T) {
	bubble(t, noVocoder, func(t *testing.T, p *Pool, b *bench, _ *journal) {
		c := openCall(t, p, codec.L16, codec.AMBE, 0)
		b.change(func() { b.holding = true })
		var taken byte
		for taken < 100 && c.offer(taken) {
			taken++
		}
		synctest.Wait()
		b.change(func() {
			if len(b.held) != window || taken == 100 {
				t.Errorf("the chip has %d requests, and the converter took %d frames", len(b.held), taken)
			}
			b.holding = false
		})
		for n := range taken {
			if got := c.next(); got[0] != n || got[2] != n {
				t.Fatalf("frame %d is %x", n, got)
			}
		}
	})
}

func TestNextCallGetsNothingOfTheLast(t *testing.T) {
	bubble(t, noVocoder, func(t *testing.T, p *Pool, b *bench, _ *journal) {
		other := openCall(t, p, codec.AMBE, codec.L16, 0)
		other.expect(7, byChip, 0)
		first := openCall(t, p, codec.L16, codec.AMBE, 0)
		b.change(func() { b.holding = true })
		first.offer(1)
		synctest.Wait()
		first.Close()
		second := openCall(t, p, codec.L16, codec.AMBE, 0)
		second.offer(2)
		b.change(func() { b.holding = false })
		if got := second.next(); got[0] != 2 || got[2] != 0 {
			t.Errorf("the second call starts with %x", got)
		}
		other.expect(8, byChip, 1)
	})
}

func TestRouting(t *testing.T) {
	bubble(t, noVocoder, func(t *testing.T, p *Pool, _ *bench, _ *journal) {
		for _, pair := range []struct {
			from, to           codec.Format
			gain               codec.Gain
			encoding, decoding int
		}{
			{codec.PCMU, codec.AMBE, 0, 1, 0},
			{codec.IMBE, codec.AMBE, 3, 1, 0},
			{codec.AMBE, codec.IMBE, 0, 0, 1},
			{codec.AMBE, codec.AMBE, 3, 1, 1},
			{codec.AMBE, codec.AMBE, 0, 0, 0},
			{codec.IMBE, codec.PCMA, 0, 0, 0},
		} {
			c := openCall(t, p, pair.from, pair.to, pair.gain)
			wantDevice(t, p, DeviceStatus{Channels: 1, Encoding: pair.encoding, Decoding: pair.decoding})
			for range 30 {
				if c.offer(1); len(c.next()) != pair.to.FrameSize() {
					t.Fatalf("%+v: a frame has the wrong size", pair)
				}
			}
			c.Close()
		}
		c := openCall(t, p, codec.AMBE, codec.L16, 6.0206)
		if c.offer(3); !bytes.HasPrefix(c.next(), []byte{6, 2 * byte(byChip)}) {
			t.Error("gain was not applied")
		}
	})
}

func TestHalfOpenedChainGivesItsLaneBack(t *testing.T) {
	bubble(t, noVocoder, func(t *testing.T, p *Pool, _ *bench, _ *journal) {
		p.SetFallback(true)
		openCall(t, p, codec.L16, codec.AMBE, 0)
		if _, err := p.Convert(codec.AMBE, codec.AMBE, 3, nil); err == nil {
			t.Fatal("got an encoder that is in use")
		}
		wantDevice(t, p, DeviceStatus{Channels: 1, Encoding: 1})
	})
}

func TestFallbackWhenBusyAndWhenStalled(t *testing.T) {
	bubble(t, bySoftware, func(t *testing.T, p *Pool, b *bench, _ *journal) {
		p.SetFallback(true)
		c := openCall(t, p, codec.L16, codec.AMBE, 0)
		openCall(t, p, codec.L16, codec.AMBE, 0).expect(1, bySoftware, 0)
		c.expect(1, byChip, 0)
		b.change(func() { b.dead = true })
		c.expect(2, bySoftware, 0)
		b.change(func() { b.dead = false })
		pass(time.Second)
		c.expect(3, bySoftware, 1)
		wantDevice(t, p, DeviceStatus{Channels: 1, Stalls: 1})
		if got := p.Status().Fallbacks; got != 2 {
			t.Errorf("%d fallbacks, want 2", got)
		}
	})
}

func TestStallIsConcealedUntilTheDeviceIsBack(t *testing.T) {
	bubble(t, bySoftware, func(t *testing.T, p *Pool, b *bench, j *journal) {
		c := openCall(t, p, codec.L16, codec.AMBE, 0)
		c.expect(1, byChip, 0)
		b.change(func() { b.dead = true })
		began := time.Now()
		for missed := range 5 {
			c.offer(2)
			if got, want := c.next(), codec.Conceal(nil, codec.AMBE, []byte{}, missed); !bytes.Equal(got, want) {
				t.Fatalf("missed frame %d is %x, want %x", missed, got, want)
			}
		}
		if waited := time.Since(began); waited != answerTimeout {
			t.Errorf("the call waited %v", waited)
		}
		b.change(func() { b.dead = false })
		wantDevice(t, p, DeviceStatus{Stalls: 1})
		if j.count("no answer within") != 1 {
			t.Error("the stall was not logged")
		}
		pass(firstRetry)
		c.expect(3, byChip, 0)
	})
}

func TestCallMovesToAnotherDevice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first := newBench()
		p, _ := openBenches(t, noVocoder, first, newBench())
		c := openCall(t, p, codec.AMBE, codec.L16, 0)
		c.expect(1, byChip, 0)
		first.change(func() { first.dead = true })
		c.offer(2)
		c.next()
		c.expect(3, byChip, 0)
	})
}

func TestIdleDeviceThatDiesIsRetriedWithBackoffAndLoggedOnce(t *testing.T) {
	bubble(t, noVocoder, func(t *testing.T, p *Pool, b *bench, j *journal) {
		pass(time.Minute + time.Second)
		wantDevice(t, p, DeviceStatus{Channels: 1})
		b.change(func() { b.dead = true })
		pass(probeInterval)
		wantDevice(t, p, DeviceStatus{Stalls: 1})
		pass(2 * time.Minute)
		b.change(func() {
			b.dead = false
			n := len(b.dials)
			if first, last := b.dials[2].Sub(b.dials[1]), b.dials[n-1].Sub(b.dials[n-2]); first > time.Second || last < longestRetry {
				t.Errorf("attempts were %v apart at first and %v at last", first, last)
			}
		})
		pass(longestRetry + time.Second)
		wantDevice(t, p, DeviceStatus{Channels: 1, Stalls: 1})
		if n := j.count("is down"); n != 1 {
			t.Errorf("logged %d times", n)
		}
	})
}

func TestStrayPackets(t *testing.T) {
	bubble(t, noVocoder, func(t *testing.T, p *Pool, b *bench, j *journal) {
		c := openCall(t, p, codec.L16, codec.AMBE, 0)
		b.change(func() {
			b.held = [][]byte{{}, {startByte, 0, 9, 1, 1}, bits.appendPacket(nil, noChannel, make([]byte, 9)), {startByte, 0, 1, 0, 0x77}}
		})
		c.expect(1, byChip, 0)
		b.change(func() { b.held = [][]byte{b.chip.Answer(appendControl(nil, noChannel, fieldReset))} })
		pass(firstRetry)
		c.expect(2, byChip, 0)
		if j.count(errRestarted.Error()) != 1 {
			t.Error("the reset was not logged")
		}
	})
}

func TestCloseReleasesWaitingCalls(t *testing.T) {
	bubble(t, noVocoder, func(t *testing.T, p *Pool, b *bench, _ *journal) {
		c := openCall(t, p, codec.L16, codec.AMBE, 0)
		b.change(func() { b.dead = true })
		c.offer(1)
		began := time.Now()
		p.Close()
		if c.next(); time.Since(began) != 0 {
			t.Error("the call had to wait")
		}
		c.Close()
	})
}

func TestPutAndGetDoNotAllocate(t *testing.T) {
	p, d := &Pool{software: noVocoder}, &device{work: make(chan struct{}, 1)}
	d.mu, p.devices = &p.mu, []*device{d}
	d.up([]int{noChannel})
	c, err := p.Convert(codec.PCMU, codec.AMBE, 3, func() {})
	if err != nil {
		t.Fatal(err)
	}
	s := &session{device: d, buffer: make([]byte, 0, maxPacketSize)}
	reply := bits.appendPacket(nil, noChannel, codec.AMBE.Silence())
	allocations := heaptest.AllocsPerRun(50, func() {
		c.Put(codec.PCMU.Silence())
		s.nextRequest(time.Time{})
		a, _ := parseAnswer(reply)
		d.deliver(a)
		if _, ok := c.Get(); !ok {
			t.Error("no frame came out")
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations a frame", allocations)
	}
}
