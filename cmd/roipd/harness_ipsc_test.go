package main

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/binary"
	"math/big"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
)

// ipscKey is the password of the systems that a mototrbo is in.
const ipscKey = "1a2b3c"

// A mototrbo is a repeater of an IP Site Connect system. It shares no code with package ipsc.
type mototrbo struct {
	*socket
	id uint32

	mu sync.Mutex
	// nodes are those that get its calls, and listed the entries of its peer list if it is the master.
	nodes  []netip.AddrPort
	listed []byte
	calls  byte
}

func ipscSigned(message []byte) []byte {
	mac := hmac.New(sha1.New, append(make([]byte, 17), 0x1A, 0x2B, 0x3C))
	mac.Write(message)
	return append(slices.Clone(message), mac.Sum(nil)[:10]...)
}

const (
	ipscModeAndFlags = "\x6A\x00\x00\x80\x5C"
	ipscVersions     = "\x04\x08\x04\x00"
)

// openMototrbo returns a repeater that answers as a peer, and as the master to whoever registers with it.
func openMototrbo(tb testing.TB, address string, id uint32) *mototrbo {
	tb.Helper()
	m := &mototrbo{id: id}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.socket = (*network)(nil).openSocket(tb, address, m.answer)
	return m
}

// mototrbo registers with the ipsc-master on the named port. It sends no keepalives, and so is silent after 30 s.
func (r *testRack) mototrbo(port string, id uint32) *mototrbo {
	r.tb.Helper()
	m := openMototrbo(r.tb, loopback(0), id)
	m.ask(r.address(port), m.message(0x90, ipscModeAndFlags+ipscVersions), "\x91")
	m.mu.Lock()
	defer m.mu.Unlock()
	m.meet(netip.MustParseAddrPort(r.address(port)))
	return m
}

func (m *mototrbo) message(kind byte, body string) []byte {
	return ipscSigned(append(binary.BigEndian.AppendUint32([]byte{kind}, m.id), body...))
}

func (m *mototrbo) meet(node netip.AddrPort) (isNew bool) {
	isNew = !slices.Contains(m.nodes, node) && node != m.addr()
	if isNew {
		m.nodes = append(m.nodes, node)
	}
	return isNew
}

func (m *mototrbo) answer(s *socket, d datagram) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !bytes.Equal(ipscSigned(d.data[:len(d.data)-10]), d.data) {
		m.tb.Errorf("the trailer of %x is wrong", d.data)
	}
	list := func() []byte {
		return m.message(0x93, string(binary.BigEndian.AppendUint16(nil, uint16(len(m.listed))))+string(m.listed))
	}
	switch d.data[0] {
	case 0x90:
		s.send(d.from.String(), m.message(0x91, ipscModeAndFlags+"\x00\x01"+ipscVersions))
		if m.meet(d.from) {
			m.listed = slices.Concat(m.listed, d.data[1:5], d.from.Addr().AsSlice(), binary.BigEndian.AppendUint16(nil, d.from.Port()), d.data[5:6])
			for _, node := range m.nodes {
				s.send(node.String(), list())
			}
		}
	case 0x92:
		s.send(d.from.String(), list())
	case 0x93:
		for entry := range slices.Chunk(d.data[7:len(d.data)-10], 11) {
			m.meet(netip.AddrPortFrom(netip.AddrFrom4([4]byte(entry[4:])), binary.BigEndian.Uint16(entry[8:])))
		}
	case 0x94:
		s.send(d.from.String(), m.message(0x95, ipscVersions))
	case 0x96:
		s.send(d.from.String(), m.message(0x97, ipscModeAndFlags+ipscVersions))
	case 0x98:
		s.send(d.from.String(), m.message(0x99, ipscModeAndFlags))
	}
}

// play sends packets, which have no trailer, under the repeater's ID to all its nodes, one every 60 ms.
func (m *mototrbo) play(packets [][]byte) {
	start := time.Now()
	for i, p := range packets {
		time.Sleep(time.Until(start.Add(time.Duration(i) * dmr.BurstInterval)))
		m.mu.Lock()
		nodes := slices.Clone(m.nodes)
		m.mu.Unlock()
		for _, node := range nodes {
			m.send(node.String(), m.message(p[0], string(p[5:])))
		}
	}
}

// call returns the packets of a voice call of whole bursts, heard at -70 dBm.
func (m *mototrbo) call(c dmr.Call, slot int, voice recording) (packets [][]byte) {
	m.calls++
	lc, slotBit, kind := c.LC(), byte(slot-1), byte(0x80)
	if c.Private {
		kind = 0x81
	}
	add := func(isLast byte, body ...[]byte) {
		head := []byte{kind, 5: m.calls, 12: 0x02, 16: m.calls, 17: isLast<<6 | slotBit<<5, 0x80, 0x5D + isLast, 29: 0}
		c.Source.Put(head[6:])
		c.Destination.Put(head[9:])
		binary.BigEndian.PutUint16(head[20:], uint16(65530+len(packets)))
		packets = append(packets, slices.Concat(head, slices.Concat(body...)))
	}
	block := func(t dmr.DataType, burst dmr.Burst) []byte {
		payload := burst.Block(t)
		return slices.Concat([]byte{byte(t), slotBit << 7, 0, 0x0A, 0x80, 0x0A, 0, 0x60}, payload.Bytes(), []byte{0, 0x10 | byte(t), 70, 0})
	}
	for range 3 {
		add(0, block(dmr.TypeHeader, lc.Header(1)))
	}
	for n, burst := range slices.Collect(slices.Chunk(voice.data, len(dmr.Frames{}))) {
		frames := new(big.Int)
		for frame := range slices.Chunk(burst, dmr.FrameSize) {
			bits, _ := codec.CorrectAMBE(frame)
			frames.Lsh(frames, 50).Or(frames, big.NewInt(int64(bits)))
		}
		contents, rest := byte(0x40), []byte(nil)
		if letter := dmr.Letter(n % 6); letter != dmr.A {
			contents, rest = 0x06, []byte{0, 0, 0, 0}
			if letter != dmr.F {
				binary.BigEndian.PutUint32(rest, uint32(lc.Embed()[letter-dmr.B]))
			}
			if letter == dmr.E {
				contents, rest = 0x16, append(rest, lc[:]...)
			}
			rest = append(rest, 0x10|byte(letter.Part())<<1)
		}
		add(0, []byte{0x0A | slotBit<<7, byte(20 + len(rest)), contents}, frames.Lsh(frames, 3).FillBytes(make([]byte, 19)), rest)
	}
	add(1, block(dmr.TypeTerminator, lc.Terminator(1)))
	return packets
}

// heard returns the packets of calls, voice and data, that it has been sent by a node, or with zero by any.
func (m *mototrbo) heard(node uint32) []datagram {
	return slices.DeleteFunc(slices.Clone(m.datagrams()), func(d datagram) bool {
		return d.data[0] < 0x80 || d.data[0] > 0x84 || node != 0 && binary.BigEndian.Uint32(d.data[1:]) != node
	})
}

// awaitLast waits until a node has ended so many calls or messages, and returns all their packets.
func (m *mototrbo) awaitLast(node uint32, count int) (all []datagram) {
	m.tb.Helper()
	eventually(m.tb, "the end of a call at a MOTOTRBO repeater", func() bool {
		all = m.heard(node)
		return len(slices.DeleteFunc(slices.Clone(all), func(d datagram) bool { return d.data[17]&0x40 == 0 })) >= count
	})
	return all
}

func ipscVoice(all []datagram) recording {
	voice := recording{format: codec.AMBE}
	for _, d := range all {
		if d.data[30]&0x7F != 0x0A {
			continue
		}
		for _, shift := range []uint{103, 53, 3} {
			frames := new(big.Int).SetBytes(d.data[33:52])
			bits := frames.Rsh(frames, shift).And(frames, big.NewInt(1<<49-1))
			voice.data = codec.AMBEBits(bits.Uint64()).AppendFrame(voice.data)
		}
	}
	return voice
}

// distinctAMBE returns frames that all differ, from those of another seed too.
func distinctAMBE(seed, frames int) recording {
	voice := recording{format: codec.AMBE}
	for n := range frames {
		voice.data = codec.AMBEBits(uint64(1+seed<<16+n) * 0x9E3779B97F4A7C15 >> 16).AppendFrame(voice.data)
	}
	return voice
}
