//go:build interop

package ipsc

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/capture"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func readCases[T any](t *testing.T, name string) (cases []T) {
	t.Helper()
	text, err := os.ReadFile(lmrtest.Shared(t, "captures/ipsc/"+name))
	if err == nil {
		err = json.Unmarshal(text, &cases)
	}
	if err != nil || len(cases) == 0 {
		t.Fatalf("%s: %v", name, err)
	}
	return cases
}

type recordedCall struct {
	Name     string
	Peer     nodeID
	Src, Dst dmr.ID
	Slot     lmr.Slot
	Colour   dmr.ColourCode `json:"colour_code"`
	Packets  []struct {
		Hex, Kind, Burst string
		End              bool
		RSSI             float64 `json:"rssi_dbm"`
		BadFrames        []int   `json:"bad_frames"`
	}
}

func TestInteropEveryRecordedPacketGivesItsBurst(t *testing.T) {
	for _, call := range readCases[recordedCall](t, "calls.json") {
		var c collector
		r, now := receiver{engine: &c, colour: call.Colour}, time.Now()
		for i, recorded := range call.Packets {
			var p packet
			c.packets, now = nil, now.Add(beat)
			if !p.parseCaptured(unhex(t, recorded.Hex)) || r.take(&p, now) != nil || p.sender != call.Peer || p.isLast != recorded.End {
				t.Fatalf("%s: packet %d is read as %+v", call.Name, i, p)
			}
			if recorded.Kind == "-" || recorded.Kind == "x" {
				if recorded.Kind == "-" && len(c.packets) > 0 {
					t.Errorf("%s: packet %d gives a burst", call.Name, i)
				}
				continue
			}
			want := dmr.Burst(unhex(t, recorded.Burst))
			for _, n := range recorded.BadFrames {
				frames := want.Frames()
				codec.Conceal(frames[(n-1)*dmr.FrameSize:][:0], codec.AMBE, codec.AMBE.Silence(), 0)
				want.SetFrames(&frames)
			}
			if len(c.packets) != 1 {
				t.Fatalf("%s: packet %d gives %d bursts", call.Name, i, len(c.packets))
			}
			got := c.packets[0]
			isWrongLetter := got.Kind.IsVoice() && recorded.Kind[0] != 'A'+byte(got.Kind.Letter())
			if off := float64(p.block.strength) + recorded.RSSI; got.Burst != want || isWrongLetter || off < -0.6 || off > 0.6 ||
				got.Source != call.Src || got.Destination != call.Dst || got.Slot != call.Slot {
				t.Errorf("%s: packet %d gives %+v, want %x", call.Name, i, got, want)
			}
		}
	}
}

// What we send differs from the recordings only in what we do not know, and in what was damaged on the air.
func TestInteropWeWriteWhatARepeaterWrites(t *testing.T) {
	for _, call := range readCases[recordedCall](t, "calls.json") {
		for i, recorded := range call.Packets {
			var p packet
			want := unhex(t, recorded.Hex)
			if p.parseCaptured(want); call.Name == "weak_signal" || recorded.Kind == "-" || p.kind.isBlock() && !p.block.hasSlotType {
				continue
			}
			got := p.appendTo(nil)
			if p.kind.isBlock() {
				want[headSize] = want[headSize]&blockSlot2 | blockUsual
				got, want = got[:len(got)-2], want[:len(want)-2]
			}
			if !bytes.Equal(got, want) {
				t.Errorf("%s: packet %d is written as\n%x, want\n%x", call.Name, i, got, want)
			}
		}
	}
}

func TestInteropControlMessages(t *testing.T) {
	type recordedEntry struct {
		ID       nodeID
		IP, Mode string
		Port     uint16
	}
	for _, recorded := range readCases[struct {
		Name, Hex, Mode, Flags, Version, Key, Trailer string
		Sender                                        nodeID
		Count                                         uint16 `json:"peer_count"`
		Peers                                         []recordedEntry
	}](t, "control.json") {
		message := unhex(t, recorded.Hex)
		c, fault := parseControl(message)
		var entries []recordedEntry
		for b := range slices.Chunk(c.list, entrySize) {
			e := parseEntry(b)
			entries = append(entries, recordedEntry{e.id, e.addr.Addr().String(), fmt.Sprintf("%02x", e.mode), e.addr.Port()})
		}
		if !c.isIgnored() && (fault != nil || c.sender != recorded.Sender || c.count != recorded.Count || !slices.Equal(entries, recorded.Peers) ||
			recorded.Mode != "" && fmt.Sprintf("%02x%08x", c.mode, c.flags) != recorded.Mode+recorded.Flags ||
			recorded.Version != "" && fmt.Sprintf("%08x", c.versions) != recorded.Version || !bytes.Equal(c.appendTo(nil), message)) {
			t.Errorf("%s is read as %+v, %v", recorded.Name, c, fault)
		}

		// Each goes to a module in the role and the state in which a repeater would send it.
		answers := map[messageType][]string{
			typeRegister: {"91"}, typeListRequest: {"93"}, typeKeepalive: {"97"}, typeLeave: {"9b"}, typeRegisterReply: {"92"}, typePeerRegister: {"95"},
		}[c.messageType]
		isForPeer := slices.Contains([]messageType{typeRegisterReply, typeList, typeKeepaliveReply, typePeerRegister}, c.messageType)
		withSite(t, map[bool]lmr.Settings{false: testMaster(false), true: testPeer()}[isForPeer], func(s *site) {
			r := s.node(recorded.Sender)
			switch {
			case c.messageType == typePeerRegister:
				s.joinSystem(r)
			case isForPeer:
				r.addr = addrOf(1)
				r.say(typeRegisterReply)
			default:
				r.say(typeRegister)
			}
			r.take()
			r.tell(message)
			r.expect(answers...)
			for _, e := range recorded.Peers {
				listed := s.node(e.ID)
				listed.addr = netip.AddrPortFrom(netip.MustParseAddr(e.IP), e.Port)
				listed.expect("94")
			}
			s.wantDrops(nil)
		})
	}
}

func TestInteropALongCallIsRelayedBitForBit(t *testing.T) {
	recorded := lmrtest.ReadCapture(t, "captures/ipsc/long_call.pcap")
	packets := make([]packet, len(recorded))
	for i, d := range recorded {
		packets[i].parseCaptured(d.Payload)
	}
	bursts := sha256.New()
	for _, p := range streamOf(packets) {
		bursts.Write(p.Burst[:])
	}
	if got := fmt.Sprintf("%.8x", bursts.Sum(nil)); got != "5b4b078196554b98" {
		t.Errorf("the bursts hash to %s", got)
	}
	withSite(t, testMaster(true), func(s *site) {
		group, heard := s.leg(lmr.Address{TalkGroup: 2, Slot: 2})
		one, two := s.repeater(999303), s.repeater(2)
		lmrtest.Play(recorded, func(d capture.Datagram, _ time.Time) { one.tell(d.Payload) })
		const want = "7023fffd4e8ffae0"
		if lmrtest.Hash(heard.Data()) != want || lmrtest.Hash(streamOf(two.heard()).Frames()) != want || s.peers()[0].Signal.RSSI != -53 {
			t.Errorf("the call is %+v", group.OnlyReport())
		}
	})
}

// The module takes the place of the recorded master, and then of a recorded peer.
func TestInteropAModuleAnswersAsTheRecordedOnesDid(t *testing.T) {
	recorded := lmrtest.ReadCapture(t, "captures/ipsc/mesh.pcap")
	master, peer := testMaster(false), testPeer()
	master.ID, peer.ID = 999201, 999202
	for _, c := range []struct {
		settings lmr.Settings
		port     uint16
		leg      lmr.Address
		frames   int
		answers  []messageType
		drops    map[link.Reason]uint64
	}{
		{master, 24100, lmr.Address{TalkGroup: 2, Slot: 2}, 72, []messageType{typeRegisterReply, typeKeepaliveReply}, map[link.Reason]uint64{link.Unauthenticated: 2}},
		{peer, 24101, fire, 39, []messageType{typePeerRegisterReply, typePeerKeepaliveReply}, nil},
	} {
		withSite(t, c.settings, func(s *site) {
			if p, isPeer := s.Module.(interface{ setRemote(netip.AddrPort) }); isPeer {
				p.setRemote(netip.MustParseAddrPort("127.0.0.1:24100"))
			}
			group, _ := s.leg(c.leg)
			var want, got []string
			lmrtest.Play(recorded, func(d capture.Datagram, now time.Time) {
				if d.To.Port() == c.port {
					s.Receive(d.Payload, d.From, now)
				} else if d.From.Port() == c.port && slices.Contains(c.answers, messageType(d.Payload[0])) {
					want = append(want, fmt.Sprintf("%x>%d", d.Payload[:prefixSize], d.To.Port()))
				}
			})
			for _, sent := range s.port.Take() {
				if slices.Contains(c.answers, messageType(sent.Data[0])) {
					got = append(got, fmt.Sprintf("%x>%d", sent.Data[:prefixSize], sent.To.Port()))
				}
			}
			if len(want) == 0 || !slices.Equal(got, want) || group.OnlyReport().Frames != c.frames {
				t.Errorf("port %d: answered\n%v, want\n%v, and heard %+v", c.port, got, want, group.OnlyReport())
			}
			s.wantDrops(c.drops)
		})
	}
}

func (p *peer) setRemote(addr netip.AddrPort) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.remote = link.FixedRemote(addr)
}

func TestInteropTheTapFindsNothingInOtherCaptures(t *testing.T) {
	lmrtest.IgnoresOthers(t, "ipsc", newTap)
}
