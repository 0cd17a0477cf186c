package main

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/rack/api"
)

// signallingBlock is a TSBK.
func signallingBlock(opcode byte, arguments uint16, first, second dmr.ID) []byte {
	block := []byte{0x80 | opcode, 0, byte(arguments >> 8), byte(arguments), 9: 0}
	first.Put(block[4:])
	second.Put(block[7:])
	return binary.BigEndian.AppendUint16(block, dmr.CRC(block))
}

// signallingFrame codes a block for the air, with no sync and no NAC. It shares no code with package p25direct.
func signallingFrame(block []byte) []byte {
	var symbols []string
	for i, before := 0, byte(0); i <= 48; i++ {
		pair := append(slices.Clone(block), 0)[i/4] >> (6 - 2*(i%4)) & 3
		symbols, before = append(symbols, fmt.Sprintf("%04b", uint64(0x2C1FE0D397A45B68)>>(60-16*before-4*pair)&15)), pair
	}
	bits := strings.Repeat("0", 112)
	for row := range 4 {
		for i := row; i < len(symbols); i += 4 {
			bits += symbols[i]
		}
	}
	frame := make([]byte, 45)
	for i, bit := range bits {
		at := i + i/70*2
		frame[at/8] |= byte(bit-'0') << (7 - at%8)
	}
	return frame
}

// A simulatedFNE lets one peer log in, and sends it what its own radios say.
type simulatedFNE struct {
	*socket
	request atomic.Pointer[datagram]
	stream  uint32
	// last is the latest datagram of traffic that it has sent.
	last []byte
}

func openSimulatedFNE(tb testing.TB, address string) *simulatedFNE {
	tb.Helper()
	f := &simulatedFNE{}
	f.socket = (*network)(nil).openSocket(tb, address, func(s *socket, d datagram) {
		f.request.Store(&d)
		if function := d.data[18]; function == fnePing {
			s.send(d.from.String(), fneAnswer(d.data, fnePing+1))
		} else if function != fneTraffic {
			s.send(d.from.String(), fneAnswer(d.data, fneAck))
		}
	})
	return f
}

// traffic sends a P25 message as from peer 55.
func (f *simulatedFNE) traffic(sequence uint16, message []byte) {
	request := f.request.Load()
	data := slices.Concat(request.data[:32], message)
	binary.BigEndian.PutUint16(data[2:], sequence)
	binary.BigEndian.PutUint16(data[16:], fneCRC(message))
	data[18], data[19] = fneTraffic, 0x01
	binary.BigEndian.PutUint32(data[20:], f.stream)
	binary.BigEndian.PutUint32(data[8:], 55)
	binary.BigEndian.PutUint32(data[28:], uint32(len(message)))
	f.last = data
	f.send(request.from.String(), data)
}

func (f *simulatedFNE) sayFrame(source dmr.ID, frame []byte) {
	message := append([]byte("P25D"), make([]byte, 20)...)
	source.Put(message[5:])
	message[22] = 0x07
	f.stream++
	f.traffic(0xFFFF, slices.Concat(message, frame, make([]byte, 8)))
	time.Sleep(500 * time.Millisecond)
}

func (f *simulatedFNE) say(source dmr.ID, block []byte) { f.sayFrame(source, signallingFrame(block)) }

// awaitBlock wants the signalling block with that number, from one, and no more.
func (f *simulatedFNE) awaitBlock(number int, want []byte) {
	f.tb.Helper()
	if got := f.awaitMessages(number); len(got) != number || got[number-1].Payload != fmt.Sprintf("%x", want) {
		f.tb.Errorf("the FNE got %+v, want %x as number %d", got, want, number)
	}
}

var signallingSite = strings.NewReplacer(
	"      - {name: base,", `      - {name: county, type: fne-peer, send: $fne, id: 9000201, password: pw}
      - {name: host, type: p25-host, listen: $host, send: $mmdvm}
      - {name: base,`,
	"{modules: base}]", "{modules: county, tg: 4101}, {modules: host, tg: 4101}]",
).Replace(messageSite)

func withSignallingRig(t *testing.T, test func(t *testing.T, r *messageRig, fne *simulatedFNE)) {
	t.Helper()
	withMessageRig(t, signallingSite, func(t *testing.T, r *messageRig) {
		fne := openSimulatedFNE(t, r.address("fne"))
		r.north.awaitMetric(1, "roipd_module_up", "module=county")
		test(t, r, fne)
	})
}

func TestAP25AlarmIsLatchedAndAnsweredOnlyByADispatcher(t *testing.T) {
	withSignallingRig(t, func(t *testing.T, r *messageRig, fne *simulatedFNE) {
		for range 3 {
			fne.say(70, signallingBlock(0x27, 0x0100, 4101, 70))
		}
		r.awaitStatus("south", "the emergency", func(s api.Status) bool { return len(s.Emergencies) == 1 && s.Emergencies[0].Source == 70 })
		time.Sleep(10 * time.Second)
		if m := r.awaitStored("south", 1)[0]; m.Kind != "alarm" || m.Detail != "man down" || m.Tries != 3 || m.TalkGroup != 91 || m.State != api.MessageHeard {
			t.Errorf("it is stored as %s", asText(m))
		}
		if len(fne.messages())+len(r.hill.messages())+len(r.vale.messages()) > 0 {
			t.Error("the alarm was answered or passed on")
		}
		r.wantDone("south", "", "acknowledge", "91")
		fne.awaitBlock(1, signallingBlock(0x20, 0xA700, 0xFFFFFC, 70))
		if m := r.awaitStored("north", 2)[1]; m.Kind != "alarm_answer" || m.State != api.MessageSent {
			t.Errorf("the answer is stored as %s", asText(m))
		}
	})
}

func TestP25SignallingIsSentAndCrossesToDMR(t *testing.T) {
	withSignallingRig(t, func(t *testing.T, r *messageRig, fne *simulatedFNE) {
		r.announce(r.vale, 2, 8)
		fne.say(70, signallingBlock(0x1F, 0, 8, 70))
		if got := r.vale.awaitMessages(1)[0]; got.Kind != "call_alert" || got.Source != 70 || got.Destination != 8 {
			t.Errorf("the DMR radio got %+v", got)
		}
		r.vale.say(2, controlBlock(toRadio(8, 70), alertAnswer))
		fne.awaitBlock(1, signallingBlock(0x20, 0x9F00, 8, 70))
		r.vale.say(2, controlBlock(toRadio(8, 70), "\x9F\x10\x00\x00"))
		fne.awaitBlock(2, signallingBlock(0x1F, 0, 70, 8))
		fne.say(70, signallingBlock(0x20, 0x1F00, 8, 70))
		if got := r.vale.awaitMessages(2)[1]; got.Kind != "call_alert_answer" || got.Source != 70 {
			t.Errorf("the DMR radio got %+v", got)
		}

		sending := r.startOn("south", "send", "--radio", "70", "--check")
		fne.awaitBlock(3, signallingBlock(0x24, 0, 5000, 70))
		fne.say(70, signallingBlock(0x24, 0x80, 5000, 70))
		sending.succeed()
		fne.say(70, signallingBlock(0x18, 3, 5000, 70))
		fne.awaitBlock(4, signallingBlock(0x20, 0x9800, 5000, 70))
		r.wantRefused("south", statusFailure, "unsupported", "send", "--radio", "70", "P25 has no texts")
		fne.say(70, signallingBlock(0x24, 0x7F, 70, 8))
		fne.say(70, append(signallingBlock(0x1F, 0, 8, 70)[:11], 0))

		var fates []string
		for _, m := range r.awaitStored("north", 10)[1:] {
			fates = append(fates, fmt.Sprint(m.Kind, " ", describeFate(&m), ";"))
		}
		if want := "[call_alert acknowledged; call_alert_answer sent; call_alert acknowledged; call_alert_answer sent; radio_check acknowledged; " +
			"radio_check_answer heard; status heard; text missed: unsupported; inhibit missed: not_allowed;]"; fmt.Sprint(fates) != want {
			t.Errorf("the fates are %v", fates)
		}
		r.north.wantMetric(1, "roipd_module_packets_dropped_total", "module=county", "reason=malformed")
	})
}

// p25Records is a call of whole superframes as MMDVMHost sends it. format is 0 for a group call, and 3 for a private one.
func p25Records(format byte, source, destination dmr.ID, voice recording) (records [][]byte) {
	for n, frame := range slices.Collect(slices.Chunk(voice.data, 11)) {
		size, at := []int{22, 14, 17, 17, 17, 17, 17, 17, 16}[n%9], []int{10, 1, 5, 5, 5, 5, 5, 5, 4}[n%9]
		record := append([]byte{0x62 + byte(n%18)}, make([]byte, size-1)...)
		copy(record[at:], frame)
		switch n % 18 {
		case 2:
			record[1] = format
		case 3:
			destination.Put(record[1:])
		case 4:
			source.Put(record[1:])
		case 14:
			record[1] = 0x80
		}
		records = append(records, record)
	}
	return append(records, append([]byte{0x80}, make([]byte, 16)...))
}

func TestPrivateCallsCrossBetweenP25LinksAndToDMR(t *testing.T) {
	withSignallingRig(t, func(t *testing.T, r *messageRig, fne *simulatedFNE) {
		mmdvm, said := r.farEnd("mmdvm"), speech(t, 72).as(t, codec.IMBE)
		mmdvm.stream(r.address("host"), p25Records(3, 71, 70, said)) // who has not been heard yet
		fne.say(70, signallingBlock(0x18, 3, 0xFFFFFC, 70))
		r.announce(r.vale, 2, 8)

		mmdvm.stream(r.address("host"), p25Records(3, 71, 70, said))
		time.Sleep(time.Second)
		call := fneMessages(fne.datagrams(), fneTraffic)
		wantOneCall(t, call, callIdentity{Protocol: "fne", Source: 71, Destination: 70, Private: true})

		fne.stream++
		for _, d := range call { // the same, the other way
			message := slices.Clone(d.data[32:])
			dmr.ID(70).Put(message[5:])
			dmr.ID(71).Put(message[8:])
			fne.traffic(binary.BigEndian.Uint16(d.data[2:]), message)
			time.Sleep(180 * time.Millisecond)
		}
		heard := mmdvm.awaitEnds(1)
		wantOneCall(t, heard, callIdentity{Protocol: "p25", Source: 70, Destination: 71, Private: true})
		wantFrames(t, said, radioVoice(heard))

		mmdvm.stream(r.address("host"), p25Records(3, 71, 8, said))
		wantOneCall(t, r.vale.awaitEnds(1), callIdentity{Protocol: "dmr", Source: 71, Destination: 8, Slot: 2, Private: true})
		var reasons []string
		for _, c := range r.awaitRecords("south", 4) {
			reasons = append(reasons, fmt.Sprint(c.Source, ">", c.Destination, " ", c.Reason))
		}
		if fmt.Sprint(reasons) != "[71>8 released 70>71 released 71>70 released 71>70 unmapped]" {
			t.Errorf("the calls are recorded as %v", reasons)
		}
	})
}
