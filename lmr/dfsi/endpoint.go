package dfsi

import (
	"net/netip"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/direct"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/drop"
	"github.com/roipd/roipd/lmr/internal/p25call"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	defaultPeriod = 5 * time.Second
	// A far end is silent when it has missed three heartbeats, and is given up when it has missed lostHeartbeats.
	lostHeartbeats = 5
)

var (
	errNotAllowed   = drop.New(link.NotAllowed, "the sender may not use this link")
	errNotConnected = drop.New(link.Unauthenticated, "the sender is not connected")
)

// endRecord stands for the end of a call on the line. No voice record starts so.
var endRecord = []byte{byte(blockEnd)}

// An endpoint is what the two roles have in common: the voice, both ways, of one connection at a time.
//
// What is not marked otherwise is changed between lock and unlock, and may be read under the lock for receiving or the line's.
type endpoint struct {
	env    lmr.Env
	roster *peers.Roster
	calls  *p25call.Link
	// timer sends heartbeats, and a host's requests. It is due at due.
	timer    bridge.Alarm
	due      time.Time
	isClosed bool

	// far is nil while there is no connection. gone is one whose call unlock has yet to end.
	far, gone *connection
	channels  map[bridge.GroupID]lmr.Channel

	// Under the line's lock.
	out  stream
	hang p25call.Hang
}

// A connection is the far end, from connect to disconnect.
type connection struct {
	peer                 *peers.Peer
	control              netip.AddrPort
	ownPeriod, farPeriod time.Duration
	in                   reader // under the lock for receiving
}

// open completes the options of the role's link. ring is the timer's, and runs between lock and unlock.
func (e *endpoint) open(setup lmr.Setup, noun string, voice link.Sender, options p25call.Options, ring func(now time.Time)) {
	e.env, e.channels = setup.Env, map[bridge.GroupID]lmr.Channel{}
	e.roster = peers.NewRoster(peers.Options{Env: e.env, Noun: noun, Keepalive: defaultPeriod})
	options.Env, options.Roster, options.Rack, options.Addressed, options.Wireline = e.env, e.roster, direct.RackOf(setup), true, true
	options.Format = p25call.Format{AppendVoice: p25call.AppendPlain, End: endRecord}
	e.calls = p25call.NewLink(options)
	e.timer = e.env.NewAlarm(func(now time.Time) {
		e.lock()
		defer e.unlock()
		if !e.isClosed && !now.Before(e.due) {
			ring(now)
		}
	})
	e.out = stream{port: voice, alarm: e.env.NewAlarm(func(now time.Time) {
		e.calls.Line.Lock()
		defer e.calls.Line.Unlock()
		e.out.repeatEnd(now)
	})}
}

func (e *endpoint) lock() {
	e.calls.Receiving.Lock()
	e.calls.Line.Lock()
}

func (e *endpoint) unlock() {
	defer e.calls.Receiving.Unlock()
	gone := e.gone
	e.gone = nil
	e.calls.Line.Unlock()
	if gone != nil {
		gone.in.receiver.Release(time.Now()) // which takes the group's lock
	}
}

func (e *endpoint) tune(keys *callKeys, radios bridge.RadioFilter) {
	e.calls.Tune(p25call.Tuning{WaitForAlgorithm: keys.WaitForAlgorithm, SayAgain: keys.SayAgain, Radios: radios})
	e.lock()
	defer e.unlock()
	e.out.nac, e.hang.Time = keys.NAC, keys.HangTime
}

func (e *endpoint) wake(at time.Time) {
	e.due = at
	e.timer.Set(at)
}

// connect takes a new far end, or new terms of the present one. peer must be the same for the present one.
func (e *endpoint) connect(peer *peers.Peer, control netip.AddrPort, voicePort uint16, ownPeriod, farPeriod time.Duration, now time.Time) {
	if e.far == nil {
		e.far = &connection{peer: peer}
		e.far.in.receiver = e.calls.NewReceiver(0, peer, &e.far.control)
		e.env.Monitor.Log.Info("connected", "peer", control.String())
	}
	e.far.control, e.far.ownPeriod, e.far.farPeriod = control, ownPeriod, farPeriod
	e.out.to = netip.AddrPortFrom(control.Addr(), voicePort)
	e.out.isAcknowledged, e.out.isDoubted = false, e.out.unacknowledged > 0 // it may have restarted in mid-call
	peer.Join(peers.Description{}, now)
	peer.Heard(now)
	peer.Expect(farPeriod)
	e.wake(now.Add(ownPeriod))
}

// disconnect ends the calls both ways. The role sees to the peer.
func (e *endpoint) disconnect(why string, now time.Time) {
	e.env.Monitor.Log.Info("disconnected", "reason", why, "peer", e.far.control.String())
	e.out.stop(now)
	e.far, e.gone = nil, e.far
}

// silence is how long the far end has not been heard.
func (c *connection) silence(now time.Time) time.Duration { return now.Sub(c.peer.LastHeard()) }

func (c *connection) isLost(now time.Time) bool { return c.silence(now) >= lostHeartbeats*c.farPeriod }

func (e *endpoint) beat(now time.Time) {
	e.env.Port.Send(heartbeat, e.far.control)
	e.wake(now.Add(e.far.ownPeriod))
}

// receiveVoice takes any port of the far end's host. It gives the packet to answer, under the line's lock, before the
// voice goes on.
func (e *endpoint) receiveVoice(datagram []byte, from netip.AddrPort, now time.Time, answer func(packet)) {
	e.calls.Receiving.Lock()
	defer e.calls.Receiving.Unlock()
	far := e.far
	if far == nil || from.Addr() != far.control.Addr() {
		errNotConnected.Count(e.env.Monitor, from, now)
		return
	}
	p, fault := parsePacket(datagram, false)
	if fault == nil && p.has(blockAnalog) {
		fault = errAnalog
	}
	fault.Count(e.env.Monitor, from, now)
	if len(p.types) == 0 {
		return
	}
	far.peer.Heard(now)
	e.calls.Line.Lock()
	e.out.isAcknowledged = e.out.isAcknowledged || p.has(blockKeyAck)
	answer(p)
	e.calls.Line.Unlock()

	wasKeyed, voted := far.in.receiver.IsKeyed(now), far.in.voter.summary
	far.in.read(p, now)
	if wasKeyed || far.in.receiver.IsKeyed(now) {
		e.calls.NoteRadio(far.in.receiver, &e.hang, now)
	}
	if far.in.voter.summary != voted {
		far.peer.SetActivity(far.in.voter.summary)
	}
}

// hindrance is the part of p25call.Outlet's that both roles have.
func (e *endpoint) hindrance(group bridge.GroupID, isAnnouncement bool, now time.Time) bridge.Miss {
	if e.far == nil {
		return bridge.MissNoPeer
	}
	return e.hang.Hindrance(group, isAnnouncement, now)
}

func (e *endpoint) Missed(time.Time) bridge.Miss { return e.roster.Miss() }

func (e *endpoint) Send(record []byte, _ *p25call.Audience, now time.Time) {
	if e.far == nil {
		return
	}
	e.hang.Sent(e.calls.Line.TalkGroup(), now)
	if record[0] == endRecord[0] {
		e.out.sendEnd(now)
		return
	}
	var header *p25ldu.HeaderWord
	if word, ok := e.calls.Line.Header(record); ok {
		header = &word
	}
	e.out.sendVoice(record, header)
}

// setChannel notes that of a leg, or with zero forgets it.
func (e *endpoint) setChannel(group bridge.GroupID, channel lmr.Channel) {
	if channel == (lmr.Channel{}) {
		delete(e.channels, group)
	} else {
		e.channels[group] = channel
	}
}

// legOn returns the lowest talk group whose channel is wanted, or zero.
func (e *endpoint) legOn(isWanted func(lmr.Channel) bool) (lowest bridge.GroupID) {
	for group, channel := range e.channels {
		if isWanted(channel) && (lowest == 0 || group < lowest) {
			lowest = group
		}
	}
	return lowest
}

func (e *endpoint) Roster() lmr.Roster { return roster{e.roster, e} }

// A roster knows that the far end has two ports.
type roster struct {
	*peers.Roster
	endpoint *endpoint
}

// Unreachable counts only in a call. A heartbeat never changes and gets no answer, so anybody could forge its refusal.
func (r roster) Unreachable(to netip.AddrPort, sent, now time.Time) {
	e := r.endpoint
	e.calls.Line.Lock()
	defer e.calls.Line.Unlock()
	if e.far != nil && e.out.isKeyed && (to == e.out.to || to == e.far.control) {
		r.Roster.Unreachable(e.far.control, sent, now)
	}
}

// close gives goodbye the connection, if there is one, after its call has ended.
func (e *endpoint) close(goodbye func(*connection)) {
	now := time.Now()
	e.calls.Close(now)
	e.lock()
	defer e.unlock()
	e.isClosed = true
	e.timer.Stop()
	if far := e.far; far != nil {
		e.disconnect("the module is closing", now)
		far.peer.Leave()
		goodbye(far)
	}
	e.roster.Close()
}
