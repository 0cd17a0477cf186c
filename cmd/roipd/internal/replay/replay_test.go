package replay

import (
	"bytes"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/cmd/roipd/internal/decode"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/homebrew"
)

func TestTargetIsFoundInTheConfig(t *testing.T) {
	site, err := configs.Parse("site.yaml", []byte(`version: 1
racks:
  - name: a
    address: 0.0.0.0
    modules:
      - {name: out, type: p25-peer, send: "127.0.0.1:1"}
      - {name: hill, type: dmr-master, listen: 62031, password: pw}
      - {name: county, type: p25-reflector, listen: "127.0.0.2:41000"}
talkgroups:
  - {id: 1, radio: [{modules: hill, tg: 91}, {modules: county}], rtp: {send: 5002}}
  - {id: 2, radio: [{modules: hill, tg: 92, slot: 2}], rtp: {listen: 5004, codec: opus}}
`))
	if err != nil {
		t.Fatal(err)
	}
	hill := Target{Type: configs.DMRMaster, Address: "127.0.0.1:62031", Password: "pw"}
	county := Target{Type: configs.P25Reflector, Address: "127.0.0.2:41000"}
	for _, c := range []struct {
		module   string
		protocol decode.Protocol
		tg       bridge.GroupID
		want     Target
		leg      lmr.Address
	}{
		{"", "dmr", 0, hill, lmr.Address{TalkGroup: 91, Slot: 1}},
		{"", "fne", 92, hill, lmr.Address{TalkGroup: 92, Slot: 2}},
		{"", "usrp", 7, hill, lmr.Address{}},
		{"", "p25", 0, county, lmr.Address{TalkGroup: 1}},
		{"county", "dmr", 0, county, lmr.Address{TalkGroup: 1}},
		{"", decode.RTP, 0, Target{Type: RTP, Address: "127.0.0.1:5004", Format: codec.Opus}, lmr.Address{TalkGroup: 2}},
		{"", decode.RTP, 1, Target{}, lmr.Address{}},
		{"hil", "dmr", 0, Target{}, lmr.Address{}},
	} {
		got, leg, err := FromConfig(site, &site.Racks[0], c.module, NaturalType(c.protocol), c.tg)
		if got != c.want || leg != c.leg || (err != nil) != (c.want == Target{}) {
			t.Errorf("%+v: got %+v, %+v, %v", c, got, leg, err)
		}
	}
}

func TestOneHopOfEachCallIsChosen(t *testing.T) {
	master, repeater := netip.MustParseAddrPort("192.0.2.1:62031"), netip.MustParseAddrPort("192.0.2.2:62032")
	calls := []decode.Call{{Source: 1, To: master}, {Source: 1, To: repeater}, {Source: 2, To: master}}
	for port, want := range map[uint16][]decode.Call{0: {calls[0], calls[2]}, 62032: {calls[1]}, 9: nil} {
		if got := Choose(decode.Result{Calls: calls}, port).Calls; !slices.Equal(got, want) {
			t.Errorf("port %d: %+v", port, got)
		}
	}
}

// burstTimes is a port that notes when each DMRD packet left.
type burstTimes chan time.Time

func (b burstTimes) Send(datagram []byte, _ netip.AddrPort) {
	if homebrew.IsDMRD(datagram) {
		b <- time.Now()
	}
}

func TestSpeakKeepsRealTimeAndWaitsForTheTerminator(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sent, monitor := make(burstTimes, 100), link.NewMonitor(slog.New(slog.DiscardHandler))
		s := &Station{target: Target{Type: configs.DMRHost}, monitor: monitor, groups: map[lmr.Address]*bridge.Group{}}
		s.use(homebrew.NewHost(lmr.Env{Port: sent, Monitor: monitor}, homebrew.HostOptions{Host: link.FixedRemote(netip.MustParseAddrPort("127.0.0.1:9"))}))
		defer s.Close()
		voice, err := files.NewVoiceReader(bytes.NewReader(bytes.Repeat(codec.AMBE.Silence(), 20)), codec.AMBE)
		if err != nil {
			t.Fatal(err)
		}
		start := time.Now()
		frames, err := s.Speak(t.Context(), voice, codec.AMBE, lmr.Address{TalkGroup: 91}, bridge.CallInfo{})
		if frames != 20 || err != nil || len(sent) != 14 {
			t.Fatalf("%d frames in %d packets, want a header, two superframes and a terminator; %v", frames, len(sent), err)
		}
		for n := range len(sent) {
			if at := (<-sent).Sub(start); at != time.Duration(n)*3*codec.FrameDuration {
				t.Errorf("packet %d left after %s", n, at)
			}
		}
	})
}
