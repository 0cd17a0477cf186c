//go:build linux

package bench

import (
	"context"
	"crypto/hmac"
	"crypto/sha1" //nolint:gosec // the protocol fixes it
	"encoding/binary"
	"encoding/hex"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
)

// Places in a call's packet of IP Site Connect.
const (
	ipscGroupVoice = 0x80
	ipscFlags      = 17
	ipscKind       = 30
	ipscFrames     = 33
	ipscFramesSize = 19
	ipscVoice      = 0x0A
	ipscSlot2      = 0x20
	ipscLast       = 0x40
	ipscTrailer    = 10
)

// ipscKey makes a key of a site's password.
func ipscKey(password string) [sha1.Size]byte { return sha1.Sum([]byte(password)) } //nolint:gosec // any 20 bytes will do

func ipscKeyDigits(password string) string {
	key := ipscKey(password)
	return hex.EncodeToString(key[:])
}

// ipscMessage starts with the type and the station's ID, and ends with its signature.
func (s *station) ipscMessage(kind byte, body []byte) []byte {
	message := append(binary.BigEndian.AppendUint32([]byte{kind}, s.id), body...)
	s.mac.Reset()
	s.mac.Write(message)
	return s.mac.Sum(message)[:len(message)+ipscTrailer]
}

func (s *station) register(ctx context.Context, in *inbox, password string) error {
	const about = "\x6A\x00\x00\x80\x1C\x04\x02\x04\x01" // both slots, with a key
	key := ipscKey(password)
	s.mac = hmac.New(sha1.New, key[:])
	s.keepAlive, s.farewell = s.ipscMessage(0x96, []byte(about)), s.ipscMessage(0x9A, nil)
	_, err := s.ask(ctx, in, s.ipscMessage(0x90, []byte(about)), "\x91")
	return err
}

// ipscWord returns the eight bytes that hold one of a burst's frames, and how far from their end that lies.
func ipscWord(frames []byte, i int) (word []byte, shift int) {
	return frames[[...]int{0, 6, 11}[i]:], [...]int{15, 13, 3}[i]
}

func (s *station) receiveIPSC(datagram []byte, arrived time.Time) {
	if len(datagram) < ipscFrames+ipscFramesSize || datagram[0] != ipscGroupVoice || datagram[ipscKind]&0x7F != ipscVoice {
		return
	}
	l := s.listeners[datagram[ipscFlags]/ipscSlot2&1]
	for i := 0; i < dmr.BurstFrames && l != nil; i++ {
		word, shift := ipscWord(datagram[ipscFrames:], i)
		bits := codec.AMBEBits(binary.BigEndian.Uint64(word) >> shift & (1<<49 - 1))
		l.hear(bits.AppendFrame(make([]byte, 0, dmr.FrameSize)), arrived.Add(time.Duration(i)*codec.FrameDuration))
	}
}

// A mototrbo sends calls as a repeater does, each burst at once. A module of the link's own would pace them.
type mototrbo struct {
	*station
	slot     lmr.Slot
	call     dmr.Call
	embedded dmr.Embedded
	counter  uint8
	sequence uint16
	letter   dmr.Letter
}

func (*mototrbo) Output() bridge.Output {
	return bridge.Output{Format: codec.AMBE, Frames: dmr.BurstFrames}
}

func (m *mototrbo) Start(info *bridge.CallInfo, _ time.Time) bool {
	m.call = dmr.Call{Source: dmr.ID(info.Source), Destination: dmr.ID(info.Destination)}
	if info.Emergency {
		m.call.Service = dmr.Emergency
	}
	m.embedded, m.letter = m.call.LC().Embed(), dmr.A
	m.counter++
	m.sendBlock(dmr.TypeHeader, m.call.LC().Header(1), 0)
	return true
}

func (m *mototrbo) Voice(burst *bridge.Burst, _ time.Time) {
	const sync, signalling, withLC = 0x40, 0x06, 0x16
	body := append([]byte{ipscVoice | byte(m.slot-1)<<7, 0, sync}, make([]byte, ipscFramesSize)...)
	for i := range dmr.BurstFrames {
		bits, _ := codec.CorrectAMBE(burst.Data[i*dmr.FrameSize:][:dmr.FrameSize])
		word, shift := ipscWord(body[ipscFrames-ipscKind:], i)
		binary.BigEndian.PutUint64(word, binary.BigEndian.Uint64(word)|uint64(bits)<<shift)
	}
	if m.letter != dmr.A {
		var fragment dmr.Fragment
		if m.letter != dmr.F {
			fragment = m.embedded[m.letter-dmr.B]
		}
		body[2] = signalling
		body = binary.BigEndian.AppendUint32(body, uint32(fragment))
		if lc := m.call.LC(); m.letter == dmr.E {
			body[2] = withLC
			body = append(body, lc[:]...)
		}
		body = append(body, 0x10|byte(m.letter.Part())<<1)
	}
	body[1], m.letter = byte(len(body)-2), (m.letter+1)%dmr.SuperframeBursts
	m.send(0, body)
}

func (m *mototrbo) End(bool, time.Time) bool {
	m.sendBlock(dmr.TypeTerminator, m.call.LC().Terminator(1), ipscLast)
	return true
}

func (m *mototrbo) sendBlock(t dmr.DataType, burst dmr.Burst, flags byte) {
	block := burst.Block(t)
	body := append([]byte{byte(t), byte(m.slot-1) << 7, 0, 0x0A, 0x80, 0x0A, 0, 0x60}, block.Bytes()...)
	m.send(flags, append(body, 0, 0x10|byte(t), 0, 0))
}

// send takes the packet from its kind on.
func (m *mototrbo) send(flags byte, body []byte) {
	const prefixSize = 5
	head := [ipscKind]byte{5: m.counter, 12: 0x02, ipscFlags: flags | byte(m.slot-1)*ipscSlot2, 0x80, 0x5D + flags/ipscLast}
	m.call.Source.Put(head[6:])
	m.call.Destination.Put(head[9:])
	binary.BigEndian.PutUint16(head[20:], m.sequence)
	m.sequence++
	m.Send(m.ipscMessage(ipscGroupVoice, append(head[prefixSize:], body...)), m.server)
}
