package main

import (
	"encoding/binary"
	"encoding/json"
	"math/big"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/roipd/roipd/cmd/roipd/internal/decode"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/rack/api"
)

// A transmission is what a radio sends of one message. What makes one here shares no code with package dmrdata.
type transmission struct {
	dmr.Call
	blocks []dmr.Block
}

func toRadio(source, radio dmr.ID) dmr.Call {
	return dmr.Call{Private: true, Source: source, Destination: radio}
}
func toGroup(source, group dmr.ID) dmr.Call { return dmr.Call{Source: source, Destination: group} }

// checkedBlock takes ten bytes, of which those from the IDs on are filled in.
func checkedBlock(dataType dmr.DataType, body [10]byte, at int, first, second dmr.ID) dmr.Block {
	first.Put(body[at:])
	second.Put(body[at+3:])
	k := dmr.Block{Type: dataType}
	copy(k.Data[:], body[:])
	binary.BigEndian.PutUint16(k.Data[10:], dmr.CRC(body[:])^map[dmr.DataType]uint16{dmr.TypeCSBK: 0xA5A5, dmr.TypeDataHeader: 0xCCCC}[dataType])
	return k
}

// controlBlock takes the first four bytes of a control block.
func controlBlock(c dmr.Call, opening string) transmission {
	first, second := c.Destination, c.Source
	if opening[0] == 0xA4 && opening[3] < 0x80 {
		first, second = second, first
	}
	return transmission{c, []dmr.Block{checkedBlock(dmr.TypeCSBK, [10]byte([]byte(opening+"......")), 4, first, second)}}
}

const (
	radioCheck  = "\xA4\x10\x00\x00"
	checkAnswer = "\xA4\x10\x00\x80"
	alertAnswer = "\xA0\x10\x9F\x00"
	inhibit     = "\xA4\x10\x00\x7F"
	alarmSignal = "\xA7\x10\x00\x00"
)

// response acknowledges a packet with 0x08 and its sequence.
func response(c dmr.Call, code byte) transmission {
	return transmission{c, []dmr.Block{checkedBlock(dmr.TypeDataHeader, [10]byte{0x01, 0x40, 9: code}, 2, c.Destination, c.Source)}}
}

// divide returns the remainder of the bits, with room for it appended, by a polynomial.
func divide(bits *big.Int, polynomial int64) uint64 {
	divisor := big.NewInt(polynomial)
	for bits.Lsh(bits, uint(divisor.BitLen()-1)); bits.BitLen() >= divisor.BitLen(); {
		bits.Xor(bits, new(big.Int).Lsh(divisor, uint(bits.BitLen()-divisor.BitLen())))
	}
	return bits.Uint64()
}

// dataPacket is UDP at rate 1/2. With a sequence of -1 it is not confirmed.
func dataPacket(tb testing.TB, c dmr.Call, sequence int, port uint16, payload []byte) transmission {
	tb.Helper()
	address := func(network byte, id dmr.ID) netip.AddrPort {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{network, byte(id >> 16), byte(id >> 8), byte(id)}), port)
	}
	head, room, network := [10]byte{0x02, 0x40}, 12, byte(12)
	if !c.Private {
		head[0], network = 0x82, 225
	} else if sequence >= 0 {
		head[0], head[9], room = 0x43, byte(sequence<<4|8), 10
	}
	data := ipPacket(tb, datagram{from: address(12, c.Source), to: address(network, c.Destination), data: payload})
	count := (len(data) + 4 + room - 1) / room
	head[1], head[8] = head[1]|byte(count*room-4-len(data)), 0x80|byte(count)
	data = append(data, make([]byte, count*room-4-len(data))...)
	swapped := make([]byte, len(data))
	for i := range data {
		swapped[i^1] = data[i]
	}
	data = binary.LittleEndian.AppendUint32(data, uint32(divide(new(big.Int).SetBytes(swapped), 0x104C11DB7)))
	t := transmission{c, []dmr.Block{checkedBlock(dmr.TypeDataHeader, head, 2, c.Destination, c.Source)}}
	for serial := range count {
		k, part := dmr.Block{Type: dmr.TypeRate12}, data[serial*room:][:room]
		if copy(k.Data[12-room:], part); room == 10 {
			bits := new(big.Int).SetBytes(part)
			sum := divide(bits.Lsh(bits, 7).Or(bits, big.NewInt(int64(serial))), 0x259)
			binary.BigEndian.PutUint16(k.Data[:], uint16(serial<<9)|uint16(sum)^0x1FF^0x0F0)
		}
		t.blocks = append(t.blocks, k)
	}
	return t
}

func utf16Bytes(text string, order binary.AppendByteOrder) (data []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return data
}

// motorolaText asks for a receipt if it is confirmed.
func motorolaText(tb testing.TB, c dmr.Call, sequence int, text string) transmission {
	tb.Helper()
	body := append([]byte{0xA0, 0, 0x85, 4}, utf16Bytes("\r\n"+text, binary.LittleEndian)...)
	if sequence >= 0 {
		body[0] = 0xE0
	}
	return dataPacket(tb, c, sequence, 4007, append(binary.BigEndian.AppendUint16(nil, uint16(len(body))), body...))
}

// northEast is a report of 22.5° north and 45° east.
var northEast = []byte{0x0D, 9, 0x66, 0x20, 0, 0, 0, 0x20, 0, 0, 0}

// dmrd returns the transmission as a Homebrew repeater sends it.
func (t transmission) dmrd(repeater uint32, slot int) (packets [][]byte) {
	stream := rand.Uint32()
	for i := range t.blocks {
		packet := append([]byte("DMRD"), make([]byte, 51)...)
		packet[4], packet[15] = byte(i), byte(slot-1)<<7|0x20|byte(t.blocks[i].Type)
		if t.Private {
			packet[15] |= dmrPrivateFlag
		}
		t.Source.Put(packet[5:])
		t.Destination.Put(packet[8:])
		binary.BigEndian.PutUint32(packet[11:], repeater)
		binary.BigEndian.PutUint32(packet[16:], stream)
		burst := t.blocks[i].Burst(1)
		copy(packet[20:], burst[:])
		packets = append(packets, packet)
	}
	return packets
}

// ipsc returns it as a MOTOTRBO repeater does. It has no blocks of rate 3/4.
func (t transmission) ipsc(slot int) (packets [][]byte) {
	kind, tag := byte(0x83), byte(rand.Uint32())
	if t.Private {
		kind = 0x84
	}
	for i := range t.blocks {
		var isLast byte
		if i == len(t.blocks)-1 {
			isLast = 1
		}
		head := []byte{kind, 5: tag, 12: 0x01, 16: tag, 17: isLast<<6 | byte(slot-1)<<5, 0x80, 0x5D + isLast, 21: byte(i), 29: 0}
		t.Source.Put(head[6:])
		t.Destination.Put(head[9:])
		k := &t.blocks[i]
		packets = append(packets, slices.Concat(head, []byte{byte(k.Type), byte(slot-1) << 7, 0, 0x0A, 0x80, 0x0A, 0, 0x60}, k.Bytes(), []byte{0, 0x10 | byte(k.Type), 70, 0}))
	}
	return packets
}

// A dataRepeater is a Homebrew repeater that keeps its login alive.
type dataRepeater struct {
	*socket
	id     uint32
	master string
}

func loginDataRepeater(tb testing.TB, master string, id uint32) dataRepeater {
	tb.Helper()
	r := dataRepeater{loginRepeater(tb, master, id), id, master}
	go func() {
		for tick := time.Tick(5 * time.Second); ; {
			select {
			case <-tick:
				_, _ = r.port.WriteToUDPAddrPort(homebrewMessage("RPTPING", id, nil), netip.MustParseAddrPort(master)) // it may have been closed
			case <-tb.Context().Done():
				return
			}
		}
	}()
	return r
}

func (r dataRepeater) say(slot int, t transmission) {
	for _, packet := range t.dmrd(r.id, slot) {
		r.send(r.master, packet)
		time.Sleep(dmr.BurstInterval)
	}
}

func (r dataRepeater) talk(t *testing.T, c dmr.Call, slot int, said recording) {
	t.Helper()
	flags := byte(slot-1) << 7
	if c.Private {
		flags |= dmrPrivateFlag
	}
	for _, packet := range asRepeater(r.id, dmrPackets(t, said, int(c.Source), int(c.Destination)), flags) {
		r.send(r.master, packet)
		time.Sleep(dmr.BurstInterval)
	}
}

func decodeMessages(tb testing.TB, path string) []decode.Message {
	tb.Helper()
	return jsonLines[decode.Message](tb, roipd(tb, "decode", "--messages", "--json", path))
}

// messages returns those that the socket has been sent, as roipd decode reads them.
func (s *socket) messages() []decode.Message {
	s.tb.Helper()
	return decodeMessages(s.tb, captureFile(s.tb, s.datagrams()))
}

func (s *socket) awaitMessages(count int) (all []decode.Message) {
	s.tb.Helper()
	eventually(s.tb, plural(count, "message")+" at a repeater", func() bool {
		time.Sleep(100 * time.Millisecond) // each look is a process
		all = s.messages()
		return len(all) >= count
	})
	return all
}

// awaitStored waits until a rack finds so many messages, none of them waiting, and wants no more. The oldest comes first.
func (s *testSite) awaitStored(rack string, count int) (all []api.Message) {
	s.tb.Helper()
	eventually(s.tb, plural(count, "message")+" in the records", func() bool {
		time.Sleep(50 * time.Millisecond)
		page, err := s.apiClient(rack).Messages(contextOf(s.tb), api.Search{})
		all = page.Messages
		return err == nil && len(all) >= count && !slices.ContainsFunc(all, func(m api.Message) bool { return m.State == api.MessageWaiting })
	})
	if slices.Reverse(all); len(all) != count {
		s.tb.Fatalf("%d messages, want %d: %s", len(all), count, asText(all))
	}
	return all
}

func asText[T any](value T) string {
	text, _ := json.Marshal(value)
	return string(text)
}
