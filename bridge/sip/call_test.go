package sip

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/internal/mcpt"
	"github.com/roipd/roipd/bridge/internal/secure"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

// inCall runs a test on a rig and a phone that has not dialled yet.
func inCall(t *testing.T, name string, ptt PTT, test func(t *testing.T, r *rig, p *phone)) {
	inBubble(t, name, func(t *testing.T) {
		r := newWorld(t).rig("192.0.2.1", ptt)
		test(t, r, r.phone("192.0.2.2"))
	})
}

// wantVoice makes a call from the radio side, and wants it at the first socket and no other.
func (r *rig) wantVoice(only *socket, others ...*socket) {
	r.t.Helper()
	r.transmit(bridge.CallInfo{}, bridgetest.Numbered(200, 5))
	if only != nil && voiceAt(only) < 5 {
		r.t.Errorf("%s has not heard the call", only.address)
	}
	for _, other := range others {
		if voiceAt(other) > 0 {
			r.t.Errorf("%s has heard the call", other.address)
		}
	}
}

func TestKeying(t *testing.T) {
	inCall(t, "by voice", Vox, func(t *testing.T, r *rig, p *phone) {
		r.account.Source = 42
		p.dial(p.offer(plainAudio))
		for _, loud := range []int{0, 25, 0} {
			p.say(loud)
			for range 100 {
				p.timestamp += codec.FrameSamples
				p.media.Send(p.packet(0, p.timestamp, codec.PCMU.Silence()), p.rackMedia)
				time.Sleep(codec.FrameDuration)
			}
		}
		if call := r.heard.Only(); len(call.Bursts) != 3+25+35 || call.Info.Source != 42 || call.Info.Alias != "desk" {
			t.Errorf("%d frames from %+v", len(call.Bursts), call.Info)
		}
	})
	inCall(t, "by DTMF", DTMF, func(_ *testing.T, r *rig, p *phone) {
		p.dial(p.offer(plainAudio))
		p.press("*")
		p.say(200) // too long before the second digit
		p.press("9")
		p.say(5)
		p.press("1*9")
		p.say(10)
		p.press("#")
		p.say(5)
		p.want(200, "INFO", "7", "Content-Type: application/dtmf-relay\r\n", "Signal=10\r\nDuration=100\r\n")
		p.want(200, "INFO", "7", "Content-Type: application/dtmf\r\n", "9")
		p.want(415, "INFO", "7", "Content-Type: text/plain\r\n", "#")
		time.Sleep(time.Millisecond)
		p.say(3100) // it is never unkeyed
		r.wantHeard(10, 3000)
	})
	inCall(t, "by floor messages", Vox, func(t *testing.T, r *rig, p *phone) {
		floor := r.socket("192.0.2.2:4010")
		answer := p.dial(p.offer(plainAudio + "\nm=video 4020 RTP/AVP 31\nm=application 4010 udp MCPTT"))
		to := at("192.0.2.1:" + submatch(`m=video 0 RTP/AVP 31\r\nm=application (\d+) udp MCPTT`, answer))
		ask := func(kind, want mcpt.Kind) {
			t.Helper()
			floor.take()
			floor.Send((&mcpt.Message{Kind: kind, Sender: 9}).Append(nil), to)
			time.Sleep(250 * time.Millisecond)
			if !slices.ContainsFunc(floor.take(), func(d datagram) bool { m, _ := mcpt.Parse(d.data); return m[0].Kind == want }) {
				t.Errorf("no %v for %v", want, kind)
			}
		}
		p.say(5)
		time.Sleep(time.Second)
		ask(mcpt.Request, mcpt.Granted)
		p.say(10)
		ask(mcpt.Release, mcpt.Idle)
		r.wantHeard(10)
		p.want(200, "BYE", "7", "", "")
		r.account.MayTalk, p.toTag = false, ""
		to = at("192.0.2.1:" + submatch(`a=sendonly\r\nm=application (\d+)`, p.dial(p.offer(plainAudio+"\nm=application 4010 udp MCPTT"))))
		ask(mcpt.Request, mcpt.Deny)
	})
}

func TestChangesWithinACall(t *testing.T) {
	inCall(t, "hold", Packets, func(t *testing.T, r *rig, p *phone) {
		first := p.dial(p.offer(plainAudio))
		for hold, want := range map[string]string{
			p.offer(plainAudio + "\na=sendonly"): "a=recvonly", p.offer(plainAudio + "\na=inactive"): "a=inactive", session("0.0.0.0", plainAudio): "a=recvonly",
		} {
			if answer := p.dial(hold); !strings.Contains(answer, want) || !r.wantCalls(1)[0].IsHeld || submatch(`o=(.*)`, answer) == submatch(`o=(.*)`, first) {
				t.Errorf("the answer to a hold is\n%s", answer)
			}
			p.say(5)
			r.wantVoice(nil, p.media)
			p.dial(p.offer(plainAudio))
			r.wantVoice(p.media)
		}
		p.say(7)
		r.wantHeard(7)
	})
	inCall(t, "another port and codec", Packets, func(t *testing.T, r *rig, p *phone) {
		p.dial(p.offer(plainAudio))
		p.say(5)
		moved := r.socket("192.0.2.2:4100")
		p.dial(p.offer("m=audio 4100 RTP/AVP 9 96 0\na=rtpmap:96 OPUS/48000/2"))
		r.wantVoice(moved, p.media)
		p.want(488, "INVITE", "7", "", p.offer("m=audio 4000 RTP/AVP 9"))
		if r.wantVoice(moved, p.media); r.wantCalls(1)[0].Format != codec.Opus {
			t.Error("the codec has not changed")
		}
		p.seq -= 3
		p.want(500, "UPDATE", "7", "", p.offer(plainAudio))
	})
	inCall(t, "a late offer", Packets, func(t *testing.T, r *rig, p *phone) {
		for _, want := range []string{"RTP/AVP 0 8 111 101 102\r", "RTP/AVP 8\r"} {
			if offer := p.invite(""); !strings.Contains(offer, want) {
				t.Errorf("the offer is\n%s", offer)
			}
			p.send(p.write("ACK", "7", "", p.offer("m=audio 4000 RTP/AVP 8")))
			r.wantVoice(p.media)
		}
	})
	inCall(t, "a patch", Packets, func(_ *testing.T, r *rig, p *phone) {
		p.dial(p.offer(plainAudio))
		r.seats[0](r.group.Join(bridge.MemberOptions{}))
		r.wantVoice(p.media)
		p.say(7)
		r.wantHeard(7)
	})
	inCall(t, "a phone that has moved", Packets, func(_ *testing.T, r *rig, p *phone) {
		p.dial(p.offer(plainAudio))
		moved := r.phone("198.51.100.2")
		moved.callID, moved.toTag, moved.seq = p.callID, p.toTag, p.seq
		moved.dial(moved.offer(plainAudio))
		r.wantVoice(moved.media, p.media)
	})
}

// sealing is a phone's SRTP.
type sealing struct {
	*secure.Sealer
	via *socket
}

func (s sealing) Send(datagram []byte, to netip.AddrPort) {
	s.via.Send(s.Seal(datagram, false, time.Now()), to)
}

func TestSymmetricRTP(t *testing.T) {
	inCall(t, "behind a NAT", Packets, func(t *testing.T, r *rig, p *phone) {
		named, outside, neighbour, stranger := r.socket("10.0.0.9:4000"), r.socket("192.0.2.2:7000"), r.socket("192.0.2.2:7002"), r.socket("203.0.113.9:4000")
		p.dial(session("10.0.0.9", plainAudio))
		p.sayFrom(stranger, 3)
		r.wantVoice(nil, named, stranger)
		p.sayFrom(outside, 7)
		p.sayFrom(neighbour, 3)
		p.sayFrom(stranger, 3)
		r.wantHeard(7)
		if r.wantVoice(outside, named, neighbour, stranger); r.monitor.Dropped(link.NotAllowed) != 9 {
			t.Errorf("%d packets were refused", r.monitor.Dropped(link.NotAllowed))
		}
	})
	inCall(t, "the port in the SDP wins", Packets, func(_ *testing.T, r *rig, p *phone) {
		neighbour := r.socket("192.0.2.2:7002")
		p.dial(p.offer(plainAudio))
		p.sayFrom(neighbour, 1)
		p.say(1)
		p.sayFrom(neighbour, 1)
		time.Sleep(time.Second)
		r.wantVoice(p.media, neighbour)
	})
	inCall(t, "a phone that only listens", Packets, func(_ *testing.T, r *rig, p *phone) {
		neighbour := r.socket("192.0.2.2:7002")
		p.dial(p.offer(plainAudio))
		time.Sleep(latchTime + time.Second)
		p.sayFrom(neighbour, 1)
		r.wantVoice(p.media, neighbour)
	})
	inCall(t, "with SRTP", Packets, func(t *testing.T, r *rig, p *phone) {
		moved, neighbour := r.socket("192.0.2.2:7000"), r.socket("192.0.2.2:7002")
		var answers []string
		for i := range 2 { // the second time with a new key
			key := secure.NewKey(secure.ShortTag)
			answers = append(answers, submatch(`a=crypto:(2 .*)\r`, p.dial(p.offer("m=audio 4000 RTP/SAVP 0\na=crypto:1 F8_128_HMAC_SHA1_80 inline:x\na=crypto:2 "+key.Reveal()+"|2^31"))))
			p.sayFrom(sealing{secure.NewSealer(key, 9, false), moved}, 7)
			p.sayFrom(neighbour, 3)
			r.wantHeard(slices.Repeat([]int{7}, i+1)...)
		}
		_, ours := readCrypto(answers[0])
		said := bridgetest.Numbered(200, 1)
		r.transmit(bridge.CallInfo{}, said)
		if heard, err := secure.NewOpener(ours).Open(moved.take()[0].data, time.Now()); err != nil || string(heard[12:]) != string(said[0]) || answers[0] != answers[1] {
			t.Errorf("heard %x: %v", heard, err)
		}
		p.want(488, "INVITE", "7", "", p.offer(plainAudio))
	})
}

func methodsAt(s *socket) (methods []string) {
	for _, d := range s.take() {
		methods = append(methods, submatch(`^(\S+)`, string(d.data)))
	}
	return methods
}

func TestDeadCallsAreCleanedUp(t *testing.T) {
	inCall(t, "no ACK", Vox, func(t *testing.T, r *rig, p *phone) {
		p.invite(p.offer(plainAudio))
		time.Sleep(transactionLife - time.Millisecond)
		if r.wantCalls(1); len(p.take()) != 10 {
			t.Error("the answer was not repeated ten times")
		}
		time.Sleep(time.Millisecond)
		if r.wantCalls(0); !slices.Equal(methodsAt(p.socket), []string{"BYE"}) || len(r.sockets) != 3 {
			t.Errorf("no BYE, or %d ports are open", len(r.sockets))
		}
	})
	for answer, survives := range map[string]int{"200 OK": 1, "501 Not Implemented": 1, "481 Gone": 0, "": 0} {
		inCall(t, "OPTIONS gets "+answer, Vox, func(t *testing.T, r *rig, p *phone) {
			p.dial(p.offer(plainAudio))
			time.Sleep(50 * time.Second)
			p.say(1)
			if time.Sleep(59 * time.Second); len(p.take()) > 0 {
				t.Fatal("it is asked too soon")
			}
			time.Sleep(time.Second)
			if asked := string(p.take()[0].data); answer != "" {
				p.send(reply(asked, answer, ""))
			}
			time.Sleep(transactionLife)
			r.wantCalls(survives)
		})
	}
}

func TestRefusals(t *testing.T) {
	inBubble(t, "of what cannot be done", func(t *testing.T) {
		r := newWorld(t).rig("192.0.2.1", Vox, func(s *Settings) { s.FirstPort, s.LastPort, s.NeedsSRTP = 20001, 20004, true })
		p, offer := r.phone("192.0.2.2"), "m=audio 4000 RTP/AVP 0\na=crypto:1 "+secure.NewKey(secure.LongTag).Reveal()
		p.want(404, "INVITE", "8", "", p.offer(offer))
		p.want(420, "INVITE", "7", "Require: 100rel\r\n", p.offer(offer))
		p.want(415, "INVITE", "7", "Content-Type: text/plain\r\n", "hello")
		for _, bad := range []string{"v=nonsense", p.offer(plainAudio), p.offer(offer + "|2^20|1:4"), p.offer(offer + " UNENCRYPTED_SRTP"), session("239.1.1.1", offer), session("name.example", offer)} {
			p.want(488, "INVITE", "7", "", bad)
		}
		if p.dial(p.offer(offer)); p.rackMedia.Port() != 20002 {
			t.Errorf("media is at %s", p.rackMedia)
		}
		r.phone("192.0.2.3").want(503, "INVITE", "7", "", p.offer(offer))
		r.wantCalls(1)
	})
	inBubble(t, "of one call too many", func(t *testing.T) {
		r := newWorld(t).rig("192.0.2.1", Vox, func(s *Settings) { s.MaxCalls = 1 })
		p := r.phone("192.0.2.2")
		invite := p.write("INVITE", "7", proof(MD5, "desk", "secret", nonceIn(p.send(p.write("INVITE", "7", "", ""))), "INVITE", "7", 1), p.offer(plainAudio))
		if first := p.send(invite); statusOf(first) != 200 || p.send(invite) != first || statusOf(p.send(strings.ReplaceAll(invite, "INVITE", "CANCEL"))) != 200 {
			t.Error("an INVITE that comes again, or its late CANCEL, is not known")
		}
		r.phone("192.0.2.3").want(503, "INVITE", "7", "", p.offer(plainAudio))
		r.wantCalls(1)
	})
}
