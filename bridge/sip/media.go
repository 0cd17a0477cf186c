package sip

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/codec"

	pion "github.com/pion/rtp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/secure"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/rtp"
)

var pttModes = map[PTT]rtp.PTTMode{Vox: rtp.PTTVox, Floor: rtp.PTTFloor, DTMF: rtp.PTTPackets, Packets: rtp.PTTPackets}

// media joins a call's wire to its member, through an endpoint that is made anew when either changes. Its lock is
// taken before the group's.
type media struct {
	*wire
	group  Group
	caller *Caller
	// far is the one address by which the endpoint knows the far end, wherever the wire finds it.
	far netip.AddrPort

	mu       sync.Mutex
	isClosed bool
	member   *bridge.Member
	stream   *stream // nil until it is agreed
	key      secure.Key
	endpoint *rtp.Endpoint
	handle   link.Handler
	built    blueprint
	listens  bool
	keypad   keypad
	unkey    *time.Timer
	packet   pion.Packet

	shown atomic.Pointer[mediaStatus] // nil without an endpoint
}

// mediaStatus is what readers see, without the lock that packets need.
type mediaStatus struct {
	endpoint         *rtp.Endpoint
	format           codec.Format
	ptt              PTT
	isSecure, isHeld bool
}

// blueprint is what an endpoint cannot change.
type blueprint struct {
	member *bridge.Member
	payload
	packet   time.Duration
	ptt      PTT
	isTagged bool
	key      secure.Key
}

func (m *media) seat(member *bridge.Member) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.member = member
	m.arrange(time.Now())
}

// agree takes the far end's stream, and the key that we send with.
func (m *media) agree(s stream, key secure.Key, signaller netip.Addr) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	m.stream, m.key = &s, key
	m.aim(&s, signaller, now)
	m.arrange(now)
}

func (m *media) arrange(now time.Time) {
	if m.isClosed || m.member == nil || m.stream == nil {
		return
	}
	wanted := blueprint{m.member, m.stream.payload, m.stream.packet, m.group.PTT, m.stream.isTagged, m.key}
	if m.stream.floor.IsValid() {
		wanted.ptt = Floor
	}
	if wanted != m.built {
		m.dismantle(now)
		m.build(wanted)
	}
	if m.isHeld() {
		m.member.Absent(bridge.MissOnHold, 0, now)
	} else if !m.listens {
		m.member.Listen(m.endpoint.Sink(), now)
	}
	m.listens = !m.isHeld()
	m.gate(now)
	m.shown.Store(&mediaStatus{m.endpoint, m.built.format, m.built.ptt, m.key.IsSet(), m.isHeld()})
}

func (m *media) build(b blueprint) {
	m.built = b
	m.endpoint, m.handle = rtp.Over(m.wire, rtp.Options{
		Send: []*link.Remote{link.FixedRemote(m.far)}, TalkGroup: m.group.ID,
		Format: b.format, PayloadType: b.kind, Packet: b.packet, PTT: pttModes[b.ptt], VoxHang: m.group.VoxHang,
		Timeout: m.timeout(b.ptt), Repair: rtp.RepairOptions{NeverAsk: true}, Reports: true,
		Phone: rtp.PhoneOptions{IsSet: true, Bare: !b.isTagged, Source: m.caller.Source, Alias: m.caller.Name},
	}, b.member, m.monitor)
	m.seal(b.key, m.endpoint.SSRC())
}

// timeout is how long a talk outlasts its packets, since some phones send none in a pause. Zero is the endpoint's own.
func (m *media) timeout(ptt PTT) time.Duration {
	return map[PTT]time.Duration{Vox: max(m.group.VoxHang, 500*time.Millisecond), DTMF: 2 * time.Second}[ptt]
}

func (m *media) dismantle(now time.Time) {
	if m.endpoint == nil {
		return
	}
	m.endpoint.Mute(true, now)
	m.built.member.Watch(func(bridge.Floor, time.Time) {}, now)
	m.built.member.Listen(nil, now)
	m.endpoint.Close()
	m.endpoint, m.listens = nil, false
}

// isHeld means that the far end does not listen. What it sends then is music, which must not key a transmitter.
func (m *media) isHeld() bool { return !m.stream.receives }

func (m *media) gate(now time.Time) {
	mayTalk := m.caller.MayTalk && m.stream.sends && !m.isHeld()
	m.keypad.isKeyed = m.keypad.isKeyed && mayTalk
	m.endpoint.Mute(!mayTalk || m.built.ptt == DTMF && !m.keypad.isKeyed, now)
}

func (m *media) receive(datagram []byte, now time.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.endpoint == nil {
		return
	}
	const typeMask = 0x7F
	isEvent := m.built.events != 0 && !secure.IsControl(datagram) && rtp.PayloadType(datagram[1]&typeMask) == m.built.events
	if isEvent && m.packet.Unmarshal(datagram) == nil {
		if digit, isNew := m.keypad.event(&m.packet); isNew {
			m.press(digit, now)
		}
	}
	m.handle(datagram, m.far, now)
}

// dial takes a digit that came by signalling.
func (m *media) dial(digit byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.endpoint != nil {
		m.press(digit, time.Now())
	}
}

func (m *media) press(digit byte, now time.Time) {
	if m.built.ptt != DTMF || !m.keypad.press(digit, &m.group.Keying, now) {
		return
	}
	if m.gate(now); m.unkey == nil {
		m.unkey = time.AfterFunc(m.group.TimeLimit, m.timeOut)
	}
	m.unkey.Reset(m.group.TimeLimit)
}

func (m *media) timeOut() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.keypad.isKeyed = false; m.endpoint != nil {
		m.gate(time.Now())
	}
}

func (m *media) keepAlive() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.endpoint != nil {
		m.endpoint.KeepAlive()
	}
}

func (m *media) describe(status *Call) {
	if shown := m.shown.Load(); shown != nil {
		status.Format, status.PTT, status.SRTP, status.IsHeld = shown.format, shown.ptt, shown.isSecure, shown.isHeld
		status.Quality = shown.endpoint.Quality(time.Now())
	}
}

func (m *media) close() {
	m.mu.Lock()
	m.isClosed = true
	m.shown.Store(nil)
	if m.dismantle(time.Now()); m.unkey != nil {
		m.unkey.Stop()
	}
	m.mu.Unlock()
	m.wire.close()
}

// agreed returns a copy of the stream, or nil.
func (m *media) agreed() *stream {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.stream == nil {
		return nil
	}
	return new(*m.stream)
}
