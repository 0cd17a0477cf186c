package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/roipd/roipd/codec"
)

// The far ends of links. They share no code with the modules, so that the two check each other.

// ask sends a message, and returns the next datagram that opens with answer.
func (s *socket) ask(to string, message []byte, answer string) (data []byte) {
	s.tb.Helper()
	before := len(s.datagrams())
	s.send(to, message)
	eventually(s.tb, "the answer "+answer, func() bool {
		answers := opening(s.datagrams()[before:], answer)
		if len(answers) > 0 {
			data = answers[0].data
		}
		return data != nil
	})
	return data
}

func opening(all []datagram, prefix string) []datagram {
	return slices.DeleteFunc(slices.Clone(all), func(d datagram) bool { return !bytes.HasPrefix(d.data, []byte(prefix)) })
}

func homebrewMessage(tag string, id uint32, body []byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte(tag), id), body...)
}

// repeater logs in to the dmr-master on the named port, whose password is "pw".
func (r *testRack) repeater(port string, id uint32) *socket {
	r.tb.Helper()
	return loginRepeater(r.tb, r.address(port), id)
}

func loginRepeater(tb testing.TB, master string, id uint32) *socket {
	tb.Helper()
	return openSocket(tb, loopback(0)).logIn(master, id)
}

// logIn makes the socket a repeater.
func (s *socket) logIn(master string, id uint32) *socket {
	s.tb.Helper()
	salt := s.ask(master, homebrewMessage("RPTL", id, nil), "RPTACK")[len("RPTACK"):]
	proof := sha256.Sum256(slices.Concat(salt, []byte("pw")))
	s.ask(master, homebrewMessage("RPTK", id, proof[:]), "RPTACK")
	config := bytes.Repeat([]byte(" "), 294)
	copy(config, "N0CALL  430500000439500000")
	config[89] = '3' // both slots
	s.ask(master, homebrewMessage("RPTC", id, config), "RPTACK")
	return s
}

// gateway links to the p25-reflector on the named port.
func (r *testRack) gateway(port string) *socket {
	r.tb.Helper()
	s := openSocket(r.tb, loopback(0))
	s.ask(r.address(port), []byte("\xF0N0CALL    "), "\xF0")
	return s
}

// farEnd listens on the named port, which is in a "send" of the config.
func (s *testSite) farEnd(port string) *socket {
	s.tb.Helper()
	return openSocket(s.tb, s.address(port))
}

func isDMR(data []byte) bool { return bytes.HasPrefix(data, []byte("DMRD")) }

// endsCall knows the terminators of DMR, P25 and USRP.
func endsCall(d datagram) bool {
	return isDMR(d.data) && d.data[15]&0x3F == 0x22 || d.data[0] == 0x80 && len(d.data) == 17 ||
		bytes.HasPrefix(d.data, []byte("USRP")) && len(d.data) == 32
}

// awaitEnds waits for the terminators of so many calls on a radio link.
func (s *socket) awaitEnds(count int) (all []datagram) {
	s.tb.Helper()
	eventually(s.tb, "the end of a call on "+s.addr().String(), func() bool {
		all = s.datagrams()
		return len(slices.DeleteFunc(slices.Clone(all), func(d datagram) bool { return !endsCall(d) })) >= count
	})
	return all
}

// radioFrames takes the voice out of a DMR, P25 or USRP datagram.
func radioFrames(data []byte) recording {
	switch {
	case isDMR(data) && data[15]&0x20 == 0:
		burst := data[20:53] // 108 bits of voice, 48 of sync, 108 of voice
		return recording{codec.AMBE, slices.Concat(burst[:13], []byte{burst[13]&0xF0 | burst[19]&0x0F}, burst[20:])}
	case data[0] >= 0x62 && data[0] <= 0x73:
		offset := []int{10, 1, 5, 5, 5, 5, 5, 5, 4}[(data[0]-0x62)%9]
		return recording{codec.IMBE, data[offset:][:11]}
	case bytes.HasPrefix(data, []byte("USRP")) && data[15] == 1:
		return recording{codec.L16, recording{data: data[32:]}.littleEndian()}
	}
	return recording{}
}

func radioVoice(all []datagram) (voice recording) {
	for _, d := range all {
		if frames := radioFrames(d.data); frames.format != 0 {
			voice = recording{frames.format, append(voice.data, frames.data...)}
		}
	}
	return voice
}

// withoutFiller leaves out the vocoder frames that pad a call, or stand in for one that a busy machine made late.
func (r recording) withoutFiller() recording {
	out, erasure := recording{format: r.format}, codec.Conceal(nil, r.format, r.format.Silence(), 0)
	for frame := range slices.Chunk(r.data, r.format.FrameSize()) {
		if !bytes.Equal(frame, r.format.Silence()) && !bytes.Equal(frame, erasure) {
			out.data = append(out.data, frame...)
		}
	}
	return out
}

// innerFiller counts the filler between the first frame of voice and the last.
func (r recording) innerFiller() (count int) {
	run, hasBegun := 0, false
	for frame := range slices.Chunk(r.data, r.format.FrameSize()) {
		switch {
		case (recording{r.format, frame}).withoutFiller().frames() == 0:
			run++
		case hasBegun:
			count, run = count+run, 0
		default:
			hasBegun, run = true, 0
		}
	}
	return count
}

// stockRTP returns the packets of a call as another program would send it, and last its goodbye.
func stockRTP(voice recording) (packets [][]byte) {
	kind, isFixed := map[codec.Format]uint8{codec.PCMU: 0, codec.PCMA: 8}[voice.format]
	if !isFixed {
		kind = 97
	}
	header := rtp.Header{Version: 2, PayloadType: kind, SequenceNumber: 65500, SSRC: rand.Uint32()}
	for frame := range slices.Chunk(voice.data, voice.format.FrameSize()) {
		data, _ := (&rtp.Packet{Header: header, Payload: frame}).Marshal() // with no extension it cannot fail
		packets = append(packets, data)
		header.SequenceNumber++
		header.Timestamp += codec.FrameSamples
	}
	goodbye, _ := (&rtcp.Goodbye{Sources: []uint32{header.SSRC}}).Marshal() // likewise
	return append(packets, goodbye)
}

// stream sends a datagram every 20 ms.
func (s *socket) stream(to string, datagrams [][]byte) {
	start := time.Now()
	for i, data := range datagrams {
		time.Sleep(time.Until(start.Add(time.Duration(i) * codec.FrameDuration)))
		s.send(to, data)
	}
}

// sayRTP makes a call to the rtp entry on the named port, in real time.
func (s *testSite) sayRTP(port string, voice recording) {
	s.tb.Helper()
	openSocket(s.tb, loopback(0)).stream(s.address(port), stockRTP(voice))
}

// replay starts "roipd replay" into a module.
func (r *testRack) replay(path, module string, flags ...string) *process {
	r.tb.Helper()
	return startRoipd(r.tb, append([]string{"replay", path, "-c", r.path, "--module", module}, flags...)...)
}

// awaitVoice waits until an RTP stream has carried the frames of want, filler aside, and returns all its packets.
func (s *socket) awaitVoice(want recording) (packets []rtpPacket) {
	s.tb.Helper()
	eventually(s.tb, "the whole call on "+s.addr().String(), func() bool {
		packets = s.packets(1)
		return recording{want.format, payloads(packets)}.withoutFiller().frames() >= want.withoutFiller().frames()
	})
	wantFrames(s.tb, want, recording{want.format, payloads(packets)})
	return packets
}

// wantFrames wants the very frames that were said, filler aside. Filler in mid-call stands for voice that came late,
// and puts the listener further behind. So there may be one longestSilence of it, and twice the host's longest
// recent stall, which can hit the talker and then the rack.
func wantFrames(tb testing.TB, said, heard recording) {
	tb.Helper()
	if heard.format != said.format {
		tb.Fatalf("heard %s, want %s", heard.format, said.format)
	}
	_, stall := hostClock.stalled(time.Now().Add(-patience), time.Now())
	added := time.Duration(heard.innerFiller()-said.innerFiller()) * codec.FrameDuration
	if added > 2*stall+longestSilence {
		tb.Errorf("%v of filler in mid-call, and the host's longest stall was %v", added, stall)
	}
	if said, heard = said.withoutFiller(), heard.withoutFiller(); len(said.data) == 0 || !bytes.Equal(said.data, heard.data) {
		tb.Errorf("the %d %s frames heard are not the %d said", heard.frames(), said.format, said.frames())
	}
}
