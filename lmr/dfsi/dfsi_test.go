package dfsi

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

const (
	talkGroup bridge.GroupID = 91

	// The far end's RTP port is 24500 as a host, and 24502 as a station. Ours is 7002.
	connect   = "0001015fb4123456780505"
	connected = "02010001010003011b5a"
	accept    = "02010001010003015fb6"
)

var (
	far    = netip.MustParseAddrPort("192.0.2.50:7000")
	second = netip.MustParseAddrPort("192.0.2.50:7100")
	speech = lmrtest.Frames(codec.IMBE, 36)
	keys   = callKeys{NAC: defaultAccessCode}
)

type module interface {
	lmr.Module
	lmr.PortReceiver
	lmr.RosterKeeper
}

type rig struct {
	*testing.T
	module
	setup          lmr.Setup
	control, voice *lmrtest.Port
}

func run(t *testing.T, settings lmr.Settings, test func(r *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, control: &lmrtest.Port{}, voice: &lmrtest.Port{}}
		r.setup = lmr.Setup{
			Env: lmrtest.EnvWith(r.control), Senders: []link.Sender{r.control, r.voice}, Listen: netip.MustParseAddrPort("192.0.2.1:7000"),
			Remote: link.FixedRemote(far), Allow: link.Allow{Networks: []netip.Prefix{netip.PrefixFrom(far.Addr(), 32)}},
		}
		r.module = settings.Open(r.setup).(module)
		defer r.Close()
		test(r)
	})
}

func asHost() *hostSettings {
	return &hostSettings{callKeys: keys, Heartbeat: defaultPeriod, KeyAck: true}
}

func (r *rig) leg(group bridge.GroupID, channel uint8) *lmrtest.Group {
	g := lmrtest.NewGroup(r)
	g.Attach(r.module, lmr.Leg{Address: lmr.Address{TalkGroup: group}, Channel: lmr.Channel{Receive: channel, Transmit: channel}})
	return g
}

func fromHex(text string) []byte {
	data, _ := hex.DecodeString(text)
	return data
}

// want sends a control message unless it is empty, and checks all that has been sent since the last. Both are in hex.
func (r *rig) want(from netip.AddrPort, message, want string) {
	r.Helper()
	if synctest.Wait(); message != "" {
		r.Receive(fromHex(message), from, time.Now())
	}
	var got []string
	for _, sent := range r.control.Take() {
		got = append(got, hex.EncodeToString(sent.Data))
	}
	if strings.Join(got, " ") != want {
		r.Errorf("after %q it has sent %v, want %s", message, got, want)
	}
}

func (r *rig) wantDrops(want map[link.Reason]uint64) {
	r.Helper()
	if got := lmrtest.Drops(r.setup.Monitor); !maps.Equal(got, want) {
		r.Errorf("the drops are %v, want %v", got, want)
	}
}

func (r *rig) say(payloads ...[]byte) {
	for _, payload := range payloads {
		r.ReceiveOn(voicePort, append([]byte{rtpVersion, payloadType, 11: 0}, payload...), far, time.Now())
		time.Sleep(codec.FrameDuration)
	}
}

// payloads returns a call from radio 1005 with no start and no header.
func payloads(group bridge.GroupID) (all [][]byte) {
	port := &lmrtest.Port{}
	s := stream{port: port, to: far, isKeyed: true, isAcknowledged: true}
	for n, frame := range slices.Collect(slices.Chunk(speech, p25ldu.VoiceSize)) {
		p, word := p25ldu.Position(n%p25ldu.Superframe), p25ldu.ClearVoice
		if p < p25ldu.Frames {
			word = p25ldu.GroupCall(1005, group, false, 0).WithControlParity()
		}
		s.sendVoice(p25ldu.AppendRecord(nil, p, &word, frame), nil)
	}
	for _, sent := range port.Take() {
		all = append(all, sent.Data[rtpHeaderSize:])
	}
	return append(all, fromHex("418a"))
}

// blocksSent returns the types in each packet of voice, in hex.
func (r *rig) blocksSent() (all []string) {
	synctest.Wait()
	for _, sent := range r.voice.Take() {
		p, _ := parsePacket(sent.Data, false)
		all = append(all, hex.EncodeToString(p.types))
	}
	return all
}

func TestAStationAnswersEachRequest(t *testing.T) {
	run(t, &stationSettings{keys}, func(r *rig) {
		r.want(netip.MustParseAddrPort("192.0.2.99:7000"), connect, "")
		r.want(far, "080103", "02010801030100")
		r.want(far, "0001010000123456780505", "02010001010600")
		r.want(far, "0002015fb4123456780505", "02010002010400")
		r.want(far, connect, connected)
		r.want(far, connect, connected)
		r.want(second, connect, "02010001010200")
		r.want(second, "090104", "02010901040200")
		r.want(far, "010100", "")
		r.want(far, "0501020303", "02010501020000")
		r.want(far, "080103", "020108010300050100030300")
		r.want(far, "06010401", "02010601040500")
		r.want(far, accept, "")
		r.want(far, "05", "")
		time.Sleep(defaultPeriod)
		r.want(far, "", "0101")
		r.want(far, "090104", "02010901040000")
		r.want(second, connect, connected)
		r.wantDrops(map[link.Reason]uint64{link.NotAllowed: 1, link.Unauthenticated: 1, link.Malformed: 1, link.Unsupported: 3, link.Busy: 2, link.Short: 1})

		time.Sleep(3*defaultPeriod + time.Second)
		r.want(far, connect, "0101 0101 0101 "+connected)
		if listed := r.Roster().List(); len(listed) != 1 || listed[0].Address != far {
			r.Errorf("after a silent host was replaced the peers are %+v", listed)
		}
	})
}

func TestAHostKeepsAskingAndSaysWhyItIsDown(t *testing.T) {
	run(t, asHost(), func(r *rig) {
		ask := func(tag int) string {
			return fmt.Sprintf("0001%02x1b5a%08x0505", tag, r.module.(*host).terms.ssrc)
		}
		r.want(far, "02010001090200", ask(1)) // not its tag
		r.want(second, accept, "")
		r.want(far, "02010001010200", "")
		if status := r.Status(); status.Up || !strings.Contains(status.Reason, "another host") {
			r.Errorf("the status is %+v", status)
		}
		time.Sleep(retryTime)
		r.want(far, "02010001020003015fb6", ask(2))
		time.Sleep(2 * defaultPeriod)
		r.want(far, "", "0101 0101 "+ask(3))
		r.Close()
		r.want(far, "", "090104")
	})
}

func TestTheStartIsRepeatedUntilItIsAcknowledged(t *testing.T) {
	run(t, asHost(), func(r *rig) {
		r.Receive(fromHex(accept), far, time.Now())
		time.AfterFunc(55*time.Millisecond, func() { r.say(fromHex("418e")) })
		r.leg(talkGroup, 0).Say(bridge.CallInfo{Source: 7}, codec.IMBE, speech[:5*p25ldu.VoiceSize])
		time.Sleep(time.Second)
		if got := strings.Join(r.blocksSent(), " "); got != "89 86 87 8089 8089 8089 80 80 80 80 80 80 8a 8a 8a" {
			r.Errorf("it sent %s", got)
		}
	})
}

func TestACallWaitsForItsChannelAndNeverGoesOutOnAnother(t *testing.T) {
	run(t, asHost(), func(r *rig) {
		r.leg(1, 3)
		other := r.leg(2, 4)
		r.control.Take()
		r.want(far, accept, "0501030303")
		r.want(far, "02010501030000", "")
		time.AfterFunc(300*time.Millisecond, func() {
			if len(r.voice.Take()) > 0 {
				r.Error("the call did not wait")
			}
			r.Receive(fromHex("02010501040000"), far, time.Now())
		})
		other.Say(bridge.CallInfo{Source: 7}, codec.IMBE, speech)
		time.Sleep(time.Second)
		r.want(far, "", "0501040404")
		if got := r.blocksSent(); len(got) != 3+36+ends {
			r.Errorf("it sent %s", got)
		}

		time.AfterFunc(100*time.Millisecond, func() { r.Receive(fromHex("02010501050600"), far, time.Now()) })
		r.leg(3, 9).Say(bridge.CallInfo{Source: 7}, codec.IMBE, speech)
		time.Sleep(2 * time.Second)
		r.want(far, "", "0501050909")
		if got := r.blocksSent(); len(got) != 0 {
			r.Errorf("after a refusal it sent %s", got)
		}
	})
}

func TestAConsolesChannelPicksItsLeg(t *testing.T) {
	run(t, &stationSettings{keys}, func(r *rig) {
		first, other := r.leg(1, 3), r.leg(2, 4)
		r.want(far, connect, connected)
		r.want(far, "0501020909", "02010501020600")
		r.want(far, "0501030404", "02010501030000")
		heard := other.Record(codec.IMBE)
		r.say(append([][]byte{fromHex("4189293000")}, payloads(1)...)...)
		time.Sleep(time.Second)
		first.Say(bridge.CallInfo{Source: 7}, codec.IMBE, speech)
		time.Sleep(3 * time.Second)
		if got := r.blocksSent(); !bytes.Equal(heard.Data(), speech) || !slices.Equal(got, []string{"8e"}) {
			r.Errorf("the selected leg heard %d bytes, and the console was sent %s", len(heard.Data()), got)
		}
	})
}

func TestErrorCountsAndVoterReportsRateTheFrames(t *testing.T) {
	run(t, asHost(), func(r *rig) {
		r.Receive(fromHex(accept), far, time.Now())
		call, heard := payloads(talkGroup), r.leg(talkGroup, 0).Record(codec.IMBE)
		call[5][2+flagsOffset], call[6][2+flagsOffset] = 3<<totalErrorsShift, 0x01
		call[20] = slices.Concat(fromHex("438c8c80"+"0104"+"0207"), call[20][2:])
		call[22] = slices.Concat(fromHex("42808c"), call[22][2:], fromHex("0301"))
		r.say(call...)
		time.Sleep(time.Second)
		peer := r.Roster().List()[0]
		if peer.Signal.BitErrors != 3+lostErrors+2*mostErrors || peer.Activity != "receiver 3 is selected, and receiver 2 has failed" {
			r.Errorf("the peer is %+v", peer)
		}
		if want := slices.Concat(speech[:6*p25ldu.VoiceSize], erasure, speech[7*p25ldu.VoiceSize:]); !bytes.Equal(heard.Data(), want) {
			r.Errorf("heard %x", heard.Data())
		}
	})
}

func TestBlocksThatAreNotVoiceDoNoHarm(t *testing.T) {
	run(t, &stationSettings{keys}, func(r *rig) {
		r.want(far, connect, connected)
		call, heard := payloads(talkGroup), r.leg(talkGroup, 0).Record(codec.IMBE)
		call[3] = slices.Concat(fromHex("42808d"), call[3][2:], fromHex("ffffff"))
		call[4] = slices.Concat(fromHex("42bf80"+"9002aabb"), call[4][2:])
		call[5] = slices.Concat(fromHex("420080"), make([]byte, analogSize), call[5][2:])
		r.say(fromHex("4180"), fromHex("418099"+strings.Repeat("00", 13)), fromHex("0180"))
		r.say(call...)
		time.Sleep(time.Second)
		if !bytes.Equal(heard.Data(), speech) {
			r.Errorf("heard %x", heard.Data())
		}
		r.wantDrops(map[link.Reason]uint64{link.Short: 1, link.Malformed: 2, link.Unsupported: 2})
	})
}

func TestANACIsHex(t *testing.T) {
	for text, want := range map[string]string{"293": "293", "0xf7e": "F7E", "1000": "", "": "", "G": ""} {
		var code accessCode
		if err := code.UnmarshalText([]byte(text)); (err != nil) != (want == "") || err == nil && code.String() != want {
			t.Errorf("%q gives %v, %v", text, code, err)
		}
	}
}

func TestTheTapIgnoresOtherProtocols(t *testing.T) { lmrtest.IgnoresOthers(t, "dfsi", newTap) }

func FuzzDatagrams(f *testing.F) {
	f.Add(fromHex("0501020303"), append([]byte{rtpVersion, payloadType, 11: 0}, payloads(talkGroup)[3]...))
	f.Add(fromHex(accept), fromHex("b1600000000000000000000000000000beef0000"+"508c89"+"0104f7e010"+"0002"))
	f.Fuzz(func(t *testing.T, control, voice []byte) {
		for opening, settings := range map[string]lmr.Settings{connect: &stationSettings{keys}, accept: asHost()} {
			run(t, settings, func(r *rig) {
				group := r.leg(talkGroup, 3)
				r.Receive(fromHex(opening), far, time.Now())
				r.ReceiveOn(voicePort, voice, far, time.Now())
				r.Receive(control, far, time.Now())
				newTap(func(lmr.Address, bool) *bridge.Member { return group.Join(bridge.MemberOptions{}) }).Receive(voice, time.Now())
				for _, sent := range r.control.Take() {
					if !slices.Contains([]messageType{typeConnect, typeAck, typeSelect}, messageType(sent.Data[0])) {
						t.Errorf("it sent %x", sent.Data)
					}
				}
			})
		}
	})
}
