package main

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
)

// BenchmarkConferenceCPU has three talkers and a hundred listeners.
func BenchmarkConferenceCPU(b *testing.B) {
	b.Run("one-entry", func(b *testing.B) { measureConference(b, 100) })
	b.Run("100-entries", func(b *testing.B) { measureConference(b, 1) })
}

func measureConference(b *testing.B, perEntry int) {
	const frames = 1000
	c := startConference(b, 3, 100, perEntry, codec.PCMU)
	var packets atomic.Int64
	for _, ear := range c.ears {
		check(b, ear.conn.Close())
		readLazily(b, ear.addr(), &packets)
	}
	before, start := c.metric("process_cpu_seconds_total"), time.Now()
	for b.Loop() {
		c.talk(func(talker int) recording { return pureTone(float64(310*(talker+1)), frames).as(b, codec.PCMU) })
	}
	used := c.metric("process_cpu_seconds_total") - before
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(100*used/time.Since(start).Seconds(), "%-of-a-core")
	eventually(b, "every packet", func() bool { return packets.Load() >= int64(len(c.ears)*frames*b.N) })
	if mixed := c.metric("roipd_frames_mixed_total"); mixed < 0.99*float64(frames*b.N) {
		b.Errorf("only %v frames were mixed", mixed)
	}
}

// readLazily counts packets five times a second. On loopback a reader that waits for each is woken at the
// sender's cost, which a listener on another host is not.
func readLazily(b *testing.B, address netip.AddrPort, count *atomic.Int64) {
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_DGRAM|syscall.SOCK_NONBLOCK|syscall.SOCK_CLOEXEC, 0)
	check(b, err)
	check(b, syscall.Bind(fd, &syscall.SockaddrInet4{Addr: address.Addr().As4(), Port: int(address.Port())}))
	var reader sync.WaitGroup
	ctx := b.Context()
	reader.Go(func() {
		for buffer := make([]byte, 2048); ctx.Err() == nil; {
			if _, err := syscall.Read(fd, buffer); err == nil {
				count.Add(1)
			} else {
				time.Sleep(200 * time.Millisecond)
			}
		}
	})
	b.Cleanup(func() {
		reader.Wait()
		check(b, syscall.Close(fd))
	})
}
