package issi

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

// fuzzed returns a module that is the home of one group and serves another, with a session in each.
func fuzzed(t *testing.T) *module {
	nowhere := lmrtest.SenderFunc(func([]byte, netip.AddrPort) {})
	s := settings{RFSS: ourName, Priority: 4, HangTime: time.Minute, Refresh: time.Minute, Peers: []listedRFSS{
		{RFSS: countyName, Send: countyAddr.String(), Always: true}, {RFSS: cityName, Send: cityAddr.String(), Always: true},
	}}
	m := s.Open(lmr.Setup{Env: lmrtest.EnvWith(nowhere), Listen: ourAddr, Senders: slices.Repeat([]link.Sender{nowhere}, len(Driver.Ports))}).(*module)
	t.Cleanup(m.Close)
	for id, home := range []string{"", countyName} {
		lmrtest.NewManualGroup(t).Attach(m, lmr.Leg{Address: lmr.Address{TalkGroup: bridge.GroupID(1 + id)}, Home: home})
		m.Receive(countyRequest("INVITE", bridge.GroupID(1+id)), countyAddr, time.Now())
	}
	if len(m.media) != 2 {
		t.Fatalf("%d sessions are open", len(m.media))
	}
	return m
}

func countyRequest(method sip.RequestMethod, id bridge.GroupID) []byte {
	d := dialog{self: countyName, group: groupName{0xBEE07AD5, id}, callID: fmt.Sprint(id), ourTag: "1"}
	return d.request(method, "sip:p25dr", "z9hG4bK1", content{[]string{"Expires: 60"}, describeMedia(countyAddr, time.Time{})})
}

func FuzzSIP(f *testing.F) {
	for _, method := range []sip.RequestMethod{sip.INVITE, sip.REGISTER, sip.BYE, sip.CANCEL, sip.ACK, sip.OPTIONS} {
		m, _ := parseMessage(countyRequest(method, 1))
		f.Add(countyRequest(method, 1), countyRequest(method, 2))
		f.Add(m.response(unknownGroup, ourName, "2", content{}), countyRequest(method, 3))
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		m, known := fuzzed(t), newDirectory()
		for _, datagram := range [][]byte{first, second} {
			m.Receive(datagram, countyAddr, time.Now())
			known.Note(datagram)
		}
	})
}

// FuzzRTP takes packets that each have a byte of length before them.
func FuzzRTP(f *testing.F) {
	var seed []byte
	for i, k := range []kind{kindQuery, kindRequest, kindProgress, kindMute, kindProgress, kindDeny, kindEnd, kindStart} {
		p := packet{sequence: uint16(i), kind: k, spurt: 2, talker: talker{unit: 1}}
		if k == kindProgress {
			p.header, p.voice[0], p.frames = &headerWord{9: 0x84}, append([]byte{0x6C + byte(i)}, make([]byte, 17)...), 1
		}
		datagram := p.appendTo(nil, 0, 2)
		seed = append(append(seed, byte(len(datagram))), datagram...)
	}
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		m, g := fuzzed(t), lmrtest.NewManualGroup(t)
		tap := newTap(func(lmr.Address, bool) *bridge.Member { return g.Join(bridge.MemberOptions{}) })
		for len(data) > 0 {
			datagram := data[1:min(1+int(data[0]), len(data))]
			data = data[1+len(datagram):]
			for port := 1; port <= rtpPorts; port++ {
				m.ReceiveOn(port, datagram, countyAddr, time.Now())
			}
			tap.Receive(datagram, time.Now())
		}
	})
}
