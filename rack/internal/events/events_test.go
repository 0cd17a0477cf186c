package events

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/rack/api"
)

// pipes is a listener in memory.
type pipes chan net.Conn

func (p pipes) Accept() (net.Conn, error) {
	if conn, ok := <-p; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}
func (p pipes) Close() error   { close(p); return nil }
func (p pipes) Addr() net.Addr { return &net.TCPAddr{} }

// serve returns what opens a stream, on a server whose timeouts are meant for short answers.
func serve(t *testing.T, hub *Hub) (open func() *http.Response) {
	listener := make(pipes)
	server := &http.Server{ReadTimeout: time.Second, WriteTimeout: time.Second, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if hub.Serve(w, r, func() []api.Event { return []api.Event{{Kind: api.EmergencyRaised}} }, func(e api.Event) (api.Event, bool) { return e, true }) != nil {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	})}
	go server.Serve(listener) //nolint:errcheck // it ends when it is closed
	t.Cleanup(func() { _ = server.Close() })
	return func() *http.Response {
		near, far := net.Pipe()
		listener <- far
		_, err := io.WriteString(near, "GET / HTTP/1.1\r\nHost: rack\r\n\r\n")
		response, readErr := http.ReadResponse(bufio.NewReader(near), nil)
		if err = errors.Join(err, readErr); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = near.Close() })
		return response
	}
}

//nolint:bodyclose // serve closes the connections
func TestStreamOutlastsTheServersTimeoutsAndEndsCleanly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var hub Hub
		open := serve(t, &hub)
		response := open()
		go func() {
			time.Sleep(4*api.KeepAlive + time.Second)
			hub.Publish(api.Event{Kind: api.CallStarted, Talker: &api.Talker{Alias: "x\n\nevent: forged"}})
			hub.Close()
		}()
		body, err := io.ReadAll(response.Body)
		var starts []string
		for block := range strings.SplitSeq(string(body), "\n\n") {
			first, _, _ := strings.Cut(block, "\n")
			starts = append(starts, first)
		}
		if got := strings.Join(starts, "|"); err != nil || got != ":|event: emergency|:|:|:|:|event: call_started|" {
			t.Errorf("%v: %q", err, body)
		}
		if status := open().StatusCode; status != http.StatusServiceUnavailable {
			t.Errorf("a closed hub answers %d", status)
		}
	})
}

//nolint:bodyclose // serve closes the connections
func TestSlowReadersAreCutOffAndHoldNobodyUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var hub Hub
		open, began := serve(t, &hub), time.Now()
		slow := open()
		for range maxSubscribers - 1 {
			open()
		}
		if status := open().StatusCode; status != http.StatusServiceUnavailable {
			t.Errorf("one reader too many gets %d", status)
		}
		for range 2 * maxQueued {
			hub.Publish(api.Event{Kind: api.CallStarted})
		}
		body, err := io.ReadAll(slow.Body)
		if count := strings.Count(string(body), "event: call_started"); err != nil || count != maxQueued || time.Since(began) > 0 {
			t.Errorf("%v: %d events after %v", err, count, time.Since(began))
		}
		time.Sleep(writeTimeout + time.Second)
		hub.mu.Lock()
		defer hub.mu.Unlock()
		if len(hub.subscribers) > 0 {
			t.Errorf("%d readers that take nothing are still served", len(hub.subscribers))
		}
	})
}
