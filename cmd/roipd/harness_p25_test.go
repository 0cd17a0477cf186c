package main

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
)

// Stations and consoles of P25. They share no code with the modules, so that the two check each other.

// withParity cuts a word into six-bit symbols, and adds so many of Reed-Solomon parity.
func withParity(word []byte, count int) (symbols []byte) {
	for c := range slices.Chunk(word, 3) {
		symbols = append(symbols, c[0]>>2, c[0]<<4&63|c[1]>>4, c[1]<<2&63|c[2]>>6, c[2]&63)
	}
	generator := map[int][]byte{
		8:  {0o67, 0o75, 0o45, 0o60, 0o57, 0o24, 0o6, 0o26},
		12: {0o71, 0o5, 0o55, 0o3, 0o71, 0o34, 0o60, 0o11, 0o74, 0o2, 0o41, 0o50},
		16: {0o34, 0o35, 0o2, 0o23, 0o21, 0o27, 0o22, 0o33, 0o64, 0o42, 0o5, 0o73, 0o51, 0o46, 0o73, 0o60},
	}[count]
	rest := append(slices.Clone(symbols), make([]byte, count)...)
	for i := range symbols {
		for bit, term := 0, rest[i]; bit < 6; bit, term = bit+1, term<<1^0x43*(term>>5) {
			for j, coefficient := range generator {
				rest[i+1+j] ^= term * (coefficient >> bit & 1)
			}
		}
	}
	return append(symbols, rest[len(symbols):]...)
}

func packSymbols(symbols []byte) (data []byte) {
	for c := range slices.Chunk(symbols, 4) {
		data = append(data, c[0]<<2|c[1]>>4, c[1]<<4|c[2]>>2, c[2]<<6|c[3])
	}
	return data
}

// An airCall is all that a P25 link carries of a call.
type airCall struct {
	header []byte // 36 symbols, or none
	frames []airFrame
}

type airFrame struct {
	kind         byte
	field, voice []byte
}

func hasField(kind byte) bool { return (kind-0x62)%9 >= 2 && (kind-0x62)%9 < 8 }

// newAirCall takes format 0 for a group call and 3 for a private one, and algorithm 0x80 for a clear one.
func newAirCall(format byte, source, destination dmr.ID, algorithm byte, voice recording) (c airCall) {
	control, sync := []byte{format, 0, 0x04, 8: 0}, []byte{9: algorithm, 11: 0}
	destination.Put(control[3:])
	source.Put(control[6:])
	if algorithm != 0x80 {
		control[2] |= 0x40
		sync = []byte{1, 2, 3, 4, 5, 6, 7, 8, 0, algorithm, 0x12, 0x34}
	}
	group := control[4:6]
	if format != 0 {
		group = []byte{0, 0}
	}
	c.header = withParity(slices.Concat(sync[:9], []byte{0}, sync[9:], group), 16)
	for n, frame := range slices.Collect(slices.Chunk(voice.data, 11)) {
		if n%18 == 0 && algorithm != 0x80 {
			sync[n/18%8] += 77
		}
		word := packSymbols(withParity(control, 12))
		if n%18 >= 9 {
			word = packSymbols(withParity(sync, 8))
		}
		f := airFrame{kind: 0x62 + byte(n%18), voice: frame}
		if hasField(f.kind) {
			f.field = word[3*(n%9-2):][:3]
		}
		c.frames = append(c.frames, f)
	}
	return c
}

func (c airCall) voice() recording {
	voice := recording{format: codec.IMBE}
	for _, f := range c.frames {
		voice.data = append(voice.data, f.voice...)
	}
	return voice
}

func wantAirCall(tb testing.TB, said, heard airCall) {
	tb.Helper()
	if !bytes.Equal(said.header, heard.header) || len(said.frames) != len(heard.frames) {
		tb.Fatalf("heard %d frames under the header %x, want %d under %x", len(heard.frames), heard.header, len(said.frames), said.header)
	}
	for n, want := range said.frames {
		if got := heard.frames[n]; got.kind != want.kind || !bytes.Equal(got.field, want.field) || !bytes.Equal(got.voice, want.voice) {
			tb.Fatalf("frame %d is %x, want %x", n, got, want)
		}
	}
}

// v24Frames is the call as a Quantar without RT/RT sends it.
func (c airCall) v24Frames() (frames [][]byte) {
	add := func(parts ...[]byte) { frames = append(frames, append([]byte{0x07, 0x03}, slices.Concat(parts...)...)) }
	h, status, end := c.header, []byte{2}, []byte{0, 2, 4, 0x25, 0x0B, 9: 0}
	add([]byte{0, 2, 4, 0x0C, 0x0B, 9: 0})
	add([]byte{0x60, 2, 4, 0x0C, 0x0B, 8: 0}, h[:8], status, h[8:16], status, h[16:18], status)
	add([]byte{0x61}, h[18:26], status, h[26:34], status, h[34:], status)
	for _, f := range c.frames {
		switch kind := []byte{f.kind}; (f.kind - 0x62) % 9 {
		case 0:
			add(kind, []byte{2, 4, 0x0C, 0x0B, 8: 0}, f.voice, status)
		case 1:
			add(kind, f.voice, []byte{0, 0x7A})
		case 8:
			add(kind, []byte{0, 0, 6}, f.voice, status)
		default:
			add(kind, f.field, []byte{0}, f.voice, status)
		}
	}
	add(end)
	add(end)
	return frames
}

// dfsiPayloads is the call, one block to a packet.
func (c airCall) dfsiPayloads() [][]byte {
	payloads := [][]byte{
		{0x41, 0x89, 0x29, 0x30, 0},
		slices.Concat([]byte{0x41, 0x86, 0x60}, c.header[:18], make([]byte, 3)),
		slices.Concat([]byte{0x41, 0x87, 0x61}, c.header[18:], make([]byte, 3)),
	}
	for _, f := range c.frames {
		status := make([]byte, []int{0, 0, 1, 1, 1, 1, 1, 1, 3}[(f.kind-0x62)%9])
		payloads = append(payloads, slices.Concat([]byte{0x41, 0x80, f.kind}, f.voice, []byte{0, 0}, f.field, status))
	}
	return append(payloads, []byte{0x41, 0x8A})
}

// A quantar is a station and its router. It keeps each STUN message that it gets as a datagram.
type quantar struct {
	*socket
	conn net.Conn
}

func stunMessage(frame []byte) []byte {
	return slices.Concat([]byte{0x08, 0x31, 0, 0, 0, byte(len(frame)), 1}, frame)
}

// connectRouter opens a tunnel to the address, and sets no link up.
func connectRouter(tb testing.TB, address string) quantar {
	tb.Helper()
	q := quantar{socket: openSocket(tb, loopback(0))}
	var err error
	if m := machineOf(tb); m != nil {
		q.conn, err = m.own.DialTCP(tb.Context(), netip.Addr{}, netip.MustParseAddrPort(address))
	} else {
		q.conn, err = net.Dial("tcp", address)
	}
	check(tb, err)
	var reader sync.WaitGroup
	reader.Go(func() {
		for {
			message := make([]byte, 7+255)
			if _, err := io.ReadFull(q.conn, message[:7]); err != nil {
				return
			}
			message = message[:7+int(message[5])]
			if _, err := io.ReadFull(q.conn, message[7:]); err != nil {
				return
			}
			q.mu.Lock()
			q.received = append(q.received, datagram{time.Now(), netip.MustParseAddrPort(address), q.addr(), message})
			q.mu.Unlock()
		}
	})
	tb.Cleanup(func() {
		_ = q.conn.Close() // the rack may have closed it
		reader.Wait()
	})
	return q
}

// quantar links to the module on the named port, as site 1. It lasts 15 s without sending.
func (s *testSite) quantar(port string) quantar {
	s.tb.Helper()
	return linkQuantar(s.tb, s.address(port))
}

func linkQuantar(tb testing.TB, address string) quantar {
	tb.Helper()
	q := connectRouter(tb, address)
	q.say([]byte{0xFD, 0x3F}, []byte{0xFD, 0xBF, 1, 3, 0xC2, 0, 0, 0, 0, 0xFF})
	q.await(3)
	return q
}

// say sends a frame every 20 ms.
func (q quantar) say(frames ...[]byte) {
	start := time.Now()
	for i, frame := range frames {
		time.Sleep(time.Until(start.Add(time.Duration(i) * codec.FrameDuration)))
		_, _ = q.conn.Write(stunMessage(frame)) // the test finds out what did not arrive
	}
}

// records returns those that it has been sent.
func (q quantar) records() (records []datagram) {
	for _, d := range q.datagrams() {
		if d.data[8] == 0x03 {
			records = append(records, datagram{d.at, d.from, d.to, d.data[9:]})
		}
	}
	return records
}

func isV24Voice(d datagram) bool { return d.data[0] >= 0x62 && d.data[0] <= 0x73 }

// awaitCall returns the call with that number, from one.
func (q quantar) awaitCall(number int) airCall {
	q.tb.Helper()
	var calls []airCall
	eventually(q.tb, "the end of a call at the Quantar", func() bool {
		ends := 0
		calls = nil
		for _, d := range q.records() {
			switch r, last := d.data, len(calls)-1; {
			case r[0] == 0 && r[3] == 0x0C:
				calls = append(calls, airCall{})
			case r[0] == 0 && r[4] == 0x0B:
				ends++
			case r[0] == 0x60:
				calls[last].header = slices.Concat(r[9:17], r[18:26], r[27:29])
			case r[0] == 0x61:
				calls[last].header = slices.Concat(calls[last].header, r[1:9], r[10:18], r[19:21])
			case isV24Voice(d) && hasField(r[0]):
				calls[last].frames = append(calls[last].frames, airFrame{r[0], r[1:4], r[5:16]})
			case isV24Voice(d):
				calls[last].frames = append(calls[last].frames, airFrame{r[0], nil, radioFrames(r).data})
			}
		}
		return ends >= 2*number
	})
	return calls[number-1]
}

// A dfsiEnd is a base station or a console. Its socket is that of its voice.
type dfsiEnd struct {
	*socket
	control *socket

	state sync.Mutex
	// far is the other end's control port, and farVoice its voice port.
	far, farVoice netip.AddrPort
	lastHeard     time.Time
	// isMute keeps a station from acknowledging that it has keyed.
	isMute bool
}

func dfsiPacket(payload []byte) []byte { return append([]byte{0x80, 100, 11: 0}, payload...) }

// dfsiStation listens on the named port. It answers each heartbeat, and takes another host when it has missed three.
func (s *testSite) dfsiStation(port string) *dfsiEnd {
	s.tb.Helper()
	e := &dfsiEnd{}
	e.socket = (*network)(nil).openSocket(s.tb, loopback(0), func(voice *socket, d datagram) {
		e.state.Lock()
		defer e.state.Unlock()
		if types := d.data[13:][:d.data[12]&0x3F]; slices.Contains(types, 0x89) && !e.isMute {
			voice.send(d.from.String(), dfsiPacket([]byte{0x41, 0x8E}))
		}
	})
	e.control = (*network)(nil).openSocket(s.tb, s.address(port), func(control *socket, d datagram) {
		e.state.Lock()
		defer e.state.Unlock()
		switch m, from := d.data, d.from.String(); {
		case m[0] == 0 && d.from != e.far && time.Since(e.lastHeard) < 3*time.Duration(m[10])*time.Second:
			control.send(from, []byte{2, 1, 0, 1, m[2], 2, 0})
		case m[0] == 0:
			e.far, e.farVoice, e.lastHeard = d.from, netip.AddrPortFrom(d.from.Addr(), binary.BigEndian.Uint16(m[3:])), d.at
			control.send(from, binary.BigEndian.AppendUint16([]byte{2, 1, 0, 1, m[2], 0, 3, 1}, e.addr().Port()))
		case m[0] == 1 && d.from == e.far:
			e.lastHeard = d.at
			control.send(from, m)
		case m[0] == 5:
			control.send(from, []byte{2, 1, 5, 1, m[2], 0, 0})
		}
	})
	return e
}

// dfsiConsole connects to the dfsi-station on the named port. It lasts 90 s without sending.
func (s *testSite) dfsiConsole(port string) *dfsiEnd {
	s.tb.Helper()
	e := &dfsiEnd{socket: openSocket(s.tb, loopback(0)), control: openSocket(s.tb, loopback(0)), far: netip.MustParseAddrPort(s.address(port))}
	connect := append(binary.BigEndian.AppendUint16([]byte{0, 1, 7}, e.addr().Port()), 1, 2, 3, 4, 30, 30)
	answer := e.control.ask(s.address(port), connect, "\x02\x01\x00\x01\x07\x00\x03\x01")
	e.farVoice = netip.AddrPortFrom(e.far.Addr(), binary.BigEndian.Uint16(answer[8:]))
	return e
}

// say sends a payload every 20 ms, all under one sequence number.
func (e *dfsiEnd) say(payloads ...[]byte) {
	var packets [][]byte
	for _, payload := range payloads {
		packets = append(packets, dfsiPacket(payload))
	}
	e.state.Lock()
	to := e.farVoice
	e.state.Unlock()
	e.stream(to.String(), packets)
}

func isDFSIVoice(d datagram) bool { return d.data[13] == 0x80 }

// awaitCall returns the call with that number, from one.
func (e *dfsiEnd) awaitCall(number int) airCall {
	e.tb.Helper()
	var calls []airCall
	eventually(e.tb, "the end of a call by DFSI", func() bool {
		var call airCall
		calls = nil
		for _, d := range e.datagrams() {
			switch kind, block := d.data[13], d.data[13+d.data[12]&0x3F:]; {
			case kind == 0x86, kind == 0x87:
				call.header = slices.Concat(call.header, block[1:19])
			case kind == 0x80 && hasField(block[0]):
				call.frames = append(call.frames, airFrame{block[0], block[14:17], block[1:12]})
			case kind == 0x80:
				call.frames = append(call.frames, airFrame{block[0], nil, block[1:12]})
			case kind == 0x8A && call.frames != nil:
				calls, call = append(calls, call), airCall{}
			}
		}
		return len(calls) >= number
	})
	return calls[number-1]
}
