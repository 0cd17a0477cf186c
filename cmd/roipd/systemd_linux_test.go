package main

import (
	"context"
	"crypto/rand"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

// listenAsSystemd returns the value for NOTIFY_SOCKET, and what arrives there, a line each.
func listenAsSystemd(t *testing.T) (address string, told *output) {
	address, told = "@roipd-test-"+rand.Text(), &output{}
	conn, err := net.ListenPacket("unixgram", address)
	check(t, err)
	t.Cleanup(func() { check(t, conn.Close()) })
	go func() {
		for buffer := make([]byte, 256); ; {
			size, _, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			_, _ = told.Write(append(buffer[:size], '\n'))
		}
	}()
	return address, told
}

func TestARackTellsSystemdHowItIs(t *testing.T) {
	t.Parallel()
	address, told := listenAsSystemd(t)
	site := newSite(t, "version: 1\nracks: [{name: north, http: $http}]\ntalkgroups: [{id: 1}]\n")
	p := launch{env: []string{"NOTIFY_SOCKET=" + address, "WATCHDOG_USEC=300000"}}.start(t, "run", "-c", site.path)
	p.await("readiness", func() bool { return strings.HasPrefix(told.String(), "READY=1\n") })
	r := &testRack{process: p, tb: t, url: "http://" + site.address("http")}
	if status, body := r.get("/healthz"); status != http.StatusOK {
		t.Errorf("it said that it was ready, and answers %d %s", status, body)
	}
	p.await("three pings", func() bool { return strings.Count(told.String(), "WATCHDOG=1") >= 3 })
	r.stop()
	eventually(t, "word of its stopping", func() bool { return strings.Contains(told.String(), "STOPPING=1") })
}

func TestAHungRackStarvesTheWatchdog(t *testing.T) {
	address, told := listenAsSystemd(t)
	t.Setenv("NOTIFY_SOCKET", address)
	t.Setenv("WATCHDOG_USEC", "3000")
	ctx, cancel := context.WithCancel(t.Context())
	probes, ended := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(ended)
		feedWatchdog(ctx, slog.Default(), func() { <-probes })
	}()
	probes <- struct{}{}
	eventually(t, "a ping", func() bool { return told.String() != "" })
	time.Sleep(50 * time.Millisecond) // fifty pings, if it did not wait
	if got := told.String(); got != "WATCHDOG=1\n" {
		t.Errorf("after one probe: %q", got)
	}
	cancel()
	close(probes)
	<-ended
}
