package sip

import (
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge/link"
)

// A caller is the far end of a connection, which reads all that it is sent.
type caller struct {
	net.Conn
	read   chan string
	closed chan struct{}
}

func (r *rig) connectFrom(host string) *caller {
	conn, err := r.dialTCP(r.t.Context(), netip.MustParseAddr(host), r.options.Listen)
	if err != nil {
		r.t.Fatal(err)
	}
	c := &caller{conn, make(chan string, 100), make(chan struct{})}
	go func() {
		defer close(c.closed)
		for buffer := make([]byte, maxMessage); ; {
			n, err := conn.Read(buffer)
			if err != nil {
				return
			}
			c.read <- string(buffer[:n])
		}
	}()
	return c
}

func (c *caller) send(text string) { _, _ = io.WriteString(c, text) } // isOpen tells of a failure

func (c *caller) isOpen() bool {
	synctest.Wait()
	select {
	case <-c.closed:
		return false
	default:
		return true
	}
}

func (c *caller) logIn(t *testing.T) {
	p := &phone{callID: "tcp"}
	c.send(p.write("OPTIONS", "7", "", ""))
	for _, part := range strings.SplitAfter("\r\n"+p.write("OPTIONS", "7", proof(MD5, "desk", "secret", nonceIn(<-c.read), "OPTIONS", "7", 1), ""), ":") {
		c.send(part)
	}
	if response := <-c.read; statusOf(response) != 200 {
		t.Fatal(response)
	}
}

func TestConnections(t *testing.T) {
	inBubble(t, "that are slow", func(t *testing.T) {
		r := newWorld(t).rig("192.0.2.1", Vox)
		stranger, known := r.connectFrom("192.0.2.2"), r.connectFrom("192.0.2.3")
		known.logIn(t)
		for range 10 {
			stranger.send("\r\n")
			if !stranger.isOpen() {
				t.Fatal("closed too soon")
			}
			time.Sleep(time.Second)
		}
		if stranger.isOpen() {
			t.Error("a stranger stays")
		}
		time.Sleep(time.Hour)
		if known.send("\r\n\r\n"); <-known.read != "\r\n" {
			t.Error("no pong")
		}
		for range 10 {
			known.send("I")
			time.Sleep(time.Second)
		}
		if known.isOpen() {
			t.Error("a message may take for ever")
		}
	})
	inBubble(t, "that send nonsense", func(t *testing.T) {
		r := newWorld(t).rig("192.0.2.1", Vox)
		for _, text := range []string{
			"GET / HTTP/1.1\r\n\r\n", "OPTIONS sip:7@rack SIP/2.0\r\nContent-Length: 4000000000\r\n\r\n",
			"OPTIONS sip:7@rack SIP/2.0\r\n" + strings.Repeat("A: b\r\n", maxMessage/5),
		} {
			c := r.connectFrom("192.0.2.2")
			if c.send(text); c.isOpen() {
				t.Errorf("it stays open after %.50q", text)
			}
		}
		if r.monitor.Dropped(link.Long) != 2 || r.monitor.Dropped(link.Malformed) != 1 {
			t.Error("they are not counted")
		}
	})
	inBubble(t, "that are many", func(t *testing.T) {
		r := newWorld(t).rig("192.0.2.1", Vox)
		known := r.connectFrom("192.0.2.2")
		known.logIn(t)
		want := func(count int) {
			t.Helper()
			synctest.Wait()
			if _, _, open := r.Load(); open != count {
				t.Errorf("%d connections, want %d", open, count)
			}
		}
		for range 50 {
			r.connectFrom("192.0.2.2")
		}
		want(1 + maxStrangersPerHost)
		for i := range 400 {
			r.connectFrom(fmt.Sprint("198.51.100.", i%200))
		}
		want(1 + maxStrangers)
		time.Sleep(time.Millisecond)
		if r.connectFrom("192.0.2.3").logIn(t); !known.isOpen() {
			t.Error("strangers have pushed a phone out")
		}
	})
}

func TestFloodsAreLimited(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newWorld(t).rig("192.0.2.1", Vox)
		p, flooder := r.phone("192.0.2.2"), r.phone("192.0.2.3")
		p.dial(p.offer(plainAudio))
		request := []byte(flooder.write("OPTIONS", "7", "", ""))
		for range 500 {
			flooder.Send(request, p.rack)
		}
		if answered := len(flooder.take()); answered != 2*strangerRate {
			t.Errorf("%d requests of one stranger are answered", answered)
		}
		for i := range 3000 {
			r.receiveDatagram(request, at(fmt.Sprintf("198.18.%d.%d:5060", i/250, i%250)), time.Now())
		}
		if answered := r.options.Counts.Responses()[401]; answered != 2*strangersRate-1 { // the phone's login was the other
			t.Errorf("%d requests of strangers are answered", answered)
		}
		p.want(200, "BYE", "7", "", "")
	})
}
