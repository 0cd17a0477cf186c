// Package headset lets a browser hear a talk group and speak in it, or make and take private calls, over a WebSocket. docs/reference/api.md has the messages.
package headset

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
)

const (
	frameSize = 2 * codec.FrameSamples
	// maxQueued is how far a listener may fall behind: five seconds.
	maxQueued  = 250
	maxMessage = 10 * frameSize
	// A talker may be this far ahead of the clock, and send this many orders in a row.
	maxAhead  = 2 * time.Second
	orderCost = 50 * time.Millisecond
	talkLimit = time.Second // of silence on the socket
	writeTime = 10 * time.Second
	pingTime  = 20 * time.Second
)

// Options describes who wears it.
type Options struct {
	Talker               bridge.CallInfo
	MayTalk, MayAnnounce bool
	// Refused is told of an attempt at what the wearer may not do.
	Refused func(why string)
	Monitor *link.Monitor
	// Dial is set for private calls. It returns the member that takes one, or else why there is none.
	Dial func(called bridge.RadioID, now time.Time) (*bridge.Member, lmr.RefusalKind)
}

// order is what a browser says.
type order struct {
	PTT      bool           `json:"ptt"`
	Announce bool           `json:"announce"`
	Radio    bridge.RadioID `json:"radio"`
}

// news is what a browser is told. Floor is "granted", "queued", "denied" or "idle".
type news struct {
	Floor    string `json:"floor,omitempty"`
	Position int    `json:"position,omitempty"`
	Reason   string `json:"reason,omitempty"`
	// Caller is set in place of Floor when a private call begins, and is zero when it ends.
	Caller *bridge.RadioID `json:"caller,omitempty"`
}

var denials = map[bridge.Denial]string{
	bridge.DeniedBusy: "busy", bridge.DeniedQueueFull: "queue_full", bridge.DeniedAnnouncement: "announcement", bridge.DeniedBarred: "barred",
	bridge.DeniedOverload: "overload",
}

// A Headset is one browser in one talk group.
type Headset struct {
	Options
	frames chan [frameSize]byte
	news   chan news
	gone   chan struct{}
	// isCalled keeps a second private call out.
	isCalled atomic.Bool

	mu     sync.Mutex
	member *bridge.Member
	talk   *bridge.Talk
	next   bridge.FrameNumber
}

// New returns a headset that is in no talk group yet.
func New(options Options) *Headset {
	return &Headset{Options: options, frames: make(chan [frameSize]byte, maxQueued), news: make(chan news, 16), gone: make(chan struct{})}
}

// Seat moves the headset to another member. With nil, which comes last, it ends Serve.
func (h *Headset) Seat(member *bridge.Member) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.talk != nil {
		h.tell(news{Floor: "idle", Reason: bridge.Removed.String()})
	}
	if h.member, h.talk = member, nil; member == nil {
		close(h.gone)
		return
	}
	member.Listen(ear{h}, time.Now())
}

func (h *Headset) tell(n news) {
	select {
	case h.news <- n:
	default: // the socket is about to time out
	}
}

// ear is the headset as a sink.
type ear struct{ *Headset }

func (ear) Output() bridge.Output                  { return bridge.Output{Format: codec.L16, Frames: 1} }
func (ear) Start(*bridge.CallInfo, time.Time) bool { return true }
func (ear) End(bool, time.Time) bool               { return true }

func (e ear) Voice(burst *bridge.Burst, now time.Time) {
	select {
	case e.frames <- [frameSize]byte(burst.Data):
	default:
		burst.Missed = bridge.MissOverrun
		e.Monitor.Drop(link.SendFailed, netip.AddrPort{}, "a console reads too slowly", now)
	}
}

// Ring returns what plays a private call.
func (h *Headset) Ring() bridge.Sink { return privateEar{ear{h}} }

type privateEar struct{ ear }

func (privateEar) Hindrance() bridge.Miss { return bridge.MissSlotBusy }

func (e privateEar) Start(call *bridge.CallInfo, _ time.Time) bool {
	isFree := e.isCalled.CompareAndSwap(false, true)
	if isFree {
		e.tell(news{Caller: new(call.Source)})
	}
	return isFree
}

func (e privateEar) End(bool, time.Time) bool {
	e.tell(news{Caller: new(bridge.RadioID)})
	e.isCalled.Store(false)
	return true
}

// swapBytes goes between the network's order, which L16 has, and that of browsers.
func swapBytes(samples []byte) []byte {
	for i := 0; i+1 < len(samples); i += 2 {
		samples[i], samples[i+1] = samples[i+1], samples[i]
	}
	return samples
}

// Upgrade serves a request for a WebSocket, and calls opened once that is open.
func (h *Headset) Upgrade(c *route.Caller, opened func()) error {
	if !strings.EqualFold(c.Header.Get("Upgrade"), "websocket") {
		return refusal.New(http.StatusUpgradeRequired, "this route is a WebSocket")
	}
	if conn, refused := websocket.Accept(c.Writer, c.Request, nil); refused == nil { // it has answered a page of another origin itself
		opened()
		h.Serve(c.Context(), conn)
	}
	return nil
}

// Serve returns when the socket has closed. It closes it when ctx is done.
func (h *Headset) Serve(ctx context.Context, conn *websocket.Conn) {
	ctx, stop := context.WithCancel(ctx)
	var reading sync.WaitGroup
	defer reading.Wait()
	defer conn.CloseNow() //nolint:errcheck // there is nobody left to tell
	defer stop()
	conn.SetReadLimit(maxMessage)
	reading.Go(func() {
		defer stop()
		if err := h.read(ctx, conn); err != nil {
			_ = conn.Close(websocket.StatusPolicyViolation, err.Error()) // as above
		}
	})
	for ping := time.Tick(pingTime); ; {
		var send func(context.Context) error
		select {
		case frame := <-h.frames:
			send = func(ctx context.Context) error { return conn.Write(ctx, websocket.MessageBinary, swapBytes(frame[:])) }
		case n := <-h.news:
			text, _ := json.Marshal(n) // it holds nothing that JSON cannot
			send = func(ctx context.Context) error { return conn.Write(ctx, websocket.MessageText, text) }
		case <-ping:
			send = conn.Ping
		case <-h.gone:
			return
		case <-ctx.Done():
			return
		}
		limited, cancel := context.WithTimeout(ctx, writeTime)
		err := send(limited)
		if cancel(); err != nil {
			return
		}
	}
}

// read returns an error for the browser, or nil when the socket has closed.
func (h *Headset) read(ctx context.Context, conn *websocket.Conn) error {
	var paidUntil time.Time
	for {
		kind, data, closed := conn.Read(ctx)
		if closed != nil {
			return nil //nolint:nilerr // see above
		}
		now, cost := time.Now(), orderCost
		var asked order
		switch {
		case kind == websocket.MessageBinary && len(data) > 0 && len(data)%frameSize == 0:
			cost = time.Duration(len(data)/frameSize) * codec.FrameDuration * 9 / 10 // its sound card may run fast
			h.speak(swapBytes(data), now)
		case kind == websocket.MessageText && json.Unmarshal(data, &asked) == nil:
			h.key(asked, now)
		default:
			return errors.New("a message is JSON, or whole frames of 320 bytes")
		}
		if paidUntil.Before(now) {
			paidUntil = now
		}
		if paidUntil = paidUntil.Add(cost); paidUntil.Sub(now) > maxAhead {
			return errors.New("this is faster than real time")
		}
	}
}

func (h *Headset) speak(frames []byte, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.talk == nil {
		return
	}
	if !h.talk.Put(h.next, frames, now) {
		h.talk = nil
		h.tell(news{Floor: "idle"})
	}
	h.next += bridge.FrameNumber(len(frames) / frameSize)
}

func (h *Headset) key(asked order, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.talk != nil {
		h.talk.End(now)
	}
	if h.Dial != nil && asked.PTT {
		var refused lmr.RefusalKind
		if h.member, refused = h.Dial(asked.Radio, now); h.member == nil {
			h.talk = nil
			h.tell(news{Floor: "denied", Reason: string(refused)})
			return
		}
	}
	switch h.talk = nil; {
	case !asked.PTT || h.member == nil:
		h.tell(news{Floor: "idle"})
	case !h.MayTalk || asked.Announce && !h.MayAnnounce:
		h.Refused("talking needs the role dispatcher, and announcing that of supervisor")
		h.tell(news{Floor: "denied", Reason: "role"})
	default:
		info := h.Talker
		info.Broadcast, h.next = asked.Announce, 0
		h.talk = h.member.Talk(info, bridge.TalkOptions{Format: codec.L16, Timeout: talkLimit, Explicit: true, Told: h.told}, now)
	}
}

func (h *Headset) told(verdict bridge.Verdict, _ time.Time) {
	switch verdict.Standing {
	case bridge.Granted:
		h.tell(news{Floor: "granted"})
	case bridge.Queued:
		h.tell(news{Floor: "queued", Position: verdict.Position})
	case bridge.Denied:
		h.tell(news{Floor: "denied", Reason: denials[verdict.Denial]})
	case bridge.Withdrawn:
		h.tell(news{Floor: "idle", Reason: verdict.Reason.String()})
	case bridge.Undecided:
	}
}
