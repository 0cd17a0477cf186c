package main

import (
	"errors"
	"syscall"
	"testing"
	"time"
)

// The client blocks in the kernel, so that its own poller is no part of the measure.
func BenchmarkRequestToGrant(b *testing.B) {
	r := startRack(b, floorSite(""))
	openSocket(b, loopback(r.port("ear")+1))
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, 0)
	check(b, err)
	defer syscall.Close(fd) //nolint:errcheck // nothing is buffered
	limit, answer := syscall.NsecToTimeval(int64(patience)), make([]byte, 2048)
	check(b, syscall.SetsockoptTimeval(fd, syscall.SOL_SOCKET, syscall.SO_RCVTIMEO, &limit))
	check(b, syscall.Connect(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: r.port("in")}))
	exchange := func(question []byte, subtype byte) time.Duration {
		time.Sleep(11 * time.Millisecond) // within the rate limit, and the rack has gone to sleep
		sent := time.Now()
		_, err := syscall.Write(fd, question)
		check(b, err)
		for err = syscall.EINTR; errors.Is(err, syscall.EINTR); {
			_, err = syscall.Read(fd, answer)
		}
		took := time.Since(sent)
		if err != nil || answer[0]&0x1F != subtype {
			b.Fatalf("no floor message %d: %v", subtype, err)
		}
		return took
	}
	var delays []time.Duration
	for b.Loop() {
		delays = append(delays, exchange(requestOf(1001, normalCall), floorGranted))
		exchange(floorMessage(floorRelease, 1001), floorIdle)
	}
	reportDelays(b, delays)
}
