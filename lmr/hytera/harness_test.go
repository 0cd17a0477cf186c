package hytera

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/capture"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const (
	masterPort = 50000
	// natHost exists only in memory.
	natHost = "192.0.2.41"
)

// A site is a master whose ports record, under testing/synctest.
type site struct {
	*testing.T
	settings settings
	setup    lmr.Setup
	master   *master
	ports    []*lmrtest.Port
	refusals []lmr.Refusal
}

func (*site) PeersChanged()                        {}
func (*site) PeerSilent(lmr.Silence)               {}
func (s *site) Refused(r lmr.Refusal, _ time.Time) { s.refusals = append(s.refusals, r) }

func newSite(t *testing.T) *site {
	s := &site{T: t, settings: settings{HangTime: 3 * time.Second, MaxPeers: 256, ColourCode: 1}}
	s.setup = lmr.Setup{Listen: netip.AddrPortFrom(netip.IPv4Unspecified(), masterPort), Shared: &lmr.Shared{}}
	for range Driver.Ports {
		s.ports = append(s.ports, &lmrtest.Port{})
		s.setup.Senders = append(s.setup.Senders, s.ports[len(s.ports)-1])
	}
	s.setup.Env = lmrtest.EnvWith(s.ports[0])
	s.setup.Watcher, s.setup.Allow.Networks = s, []netip.Prefix{netip.MustParsePrefix("192.0.2.0/26")}
	s.master, _ = s.settings.Open(s.setup).(*master)
	t.Cleanup(func() { s.master.Close() })
	return s
}

func inSite(t *testing.T, test func(s *site)) {
	synctest.Test(t, func(t *testing.T) { test(newSite(t)) })
}

func (s *site) reload() { s.settings.Reload(s.master, s.setup) }

func (s *site) leg(group bridge.GroupID, slot lmr.Slot) *lmrtest.Group {
	g := lmrtest.NewGroup(s)
	g.Attach(s.master, lmr.Leg{Address: lmr.Address{TalkGroup: group, Slot: slot}})
	return g
}

func (s *site) drops() map[link.Reason]uint64 { return lmrtest.Drops(s.setup.Monitor) }

func (s *site) peerOf(call bridge.CallReport) uint32 {
	id, _ := s.master.Roster().Origin(call.Sender)
	return id
}

// wantPeers takes each as "ID address".
func (s *site) wantPeers(want ...string) {
	s.Helper()
	var got []string
	for _, p := range s.master.Roster().List() {
		got = append(got, fmt.Sprint(p.ID, " ", p.Address))
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		s.Fatalf("the peers are %q, want %q", got, want)
	}
}

func unhex(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

// A slave is a repeater with three sockets, as they look from behind its NAT.
type slave struct {
	*site
	id                uint32
	p2p, dmr, rdac    netip.AddrPort
	dmrPort, rdacPort int // where it has been sent
}

func (s *site) slave(id uint32, host string, p2p, dmr, rdac uint16) *slave {
	at := func(port uint16) netip.AddrPort { return netip.AddrPortFrom(netip.MustParseAddr(host), port) }
	return &slave{site: s, id: id, p2p: at(p2p), dmr: at(dmr), rdac: at(rdac)}
}

// send returns what the port sends at once.
func (s *site) send(port int, from netip.AddrPort, datagram []byte) []lmrtest.Sent {
	s.master.ReceiveOn(port, datagram, from, time.Now())
	return s.ports[port].Take()
}

func (r *slave) request(service byte, from netip.AddrPort) []lmrtest.Sent {
	return r.send(0, from, append(unhex("50325038 01000000 14000000 07 ff 1102 00000000"), service, 0, 0, 0))
}

// redirected returns the index of the port that the answers send the slave to.
func (r *slave) redirected(answers []lmrtest.Sent) int {
	r.Helper()
	own := lmrtest.To(answers, r.p2p)
	if len(own) != 2 {
		r.Fatalf("%d answers to a request, want an acceptance and a redirect", len(own))
	}
	return int(binary.LittleEndian.Uint16(own[1].Data[26:])) - masterPort
}

// logIn leaves the slave's ID unread.
func (r *slave) logIn() *slave {
	r.request(0x10, r.p2p)
	r.dmrPort, r.rdacPort = r.redirected(r.request(0x11, r.dmr)), r.redirected(r.request(0x12, r.rdac))
	r.send(r.dmrPort, r.dmr, []byte{0})
	return r
}

func (r *slave) tellID() *slave {
	r.send(r.rdacPort, r.rdac, []byte{0})
	r.send(r.rdacPort, r.rdac, unhex("7e0400fd10200000000c70d2"))
	body := append(binary.LittleEndian.AppendUint32([]byte{0}, r.id), 1)
	r.send(r.rdacPort, r.rdac, rdacPacket{number: 1, rdacMessage: rdacMessage{0x8004, string(body)}}.datagram(fromRepeater))
	return r
}

// join logs in a repeater that has a host of its own.
func (s *site) join(id uint32) *slave {
	return s.slave(id, fmt.Sprint("192.0.2.", id), 50000, 50001, 50002).logIn().tellID()
}

// keepAlive returns the number of answers.
func (r *slave) keepAlive() int {
	return len(r.send(0, r.p2p, unhex("a096d110 0a000000 14000000 ec5a595a 00000000"))) + len(r.send(r.dmrPort, r.dmr, []byte{0}))
}

func (r *slave) say(datagram []byte) { r.master.ReceiveOn(r.dmrPort, datagram, r.dmr, time.Now()) }

func (r *slave) play(recorded []capture.Datagram) {
	lmrtest.Play(recorded, func(d capture.Datagram, _ time.Time) { r.say(d.Payload) })
}

// talk sends a call whose packets edit may change, and lets it come to rest.
func (r *slave) talk(over dmrtest.Over, edit func(n int, datagram []byte) (isSent bool)) {
	n := 0
	s := sender{colour: 1, port: lmrtest.SenderFunc(func(datagram []byte, _ netip.AddrPort) {
		if datagram[18] == 0xEE {
			return
		}
		if edit == nil || edit(n, datagram) {
			r.say(datagram)
		}
		n++
	})}
	dmrtest.Play(over.Packets(), func(p dmrstream.Packet) { s.send(&p, over.Call, time.Now()) })
	time.Sleep(2 * time.Second)
}

// heard takes all that the slave's port has sent, and returns its own share.
func (r *slave) heard() []lmrtest.Sent { return lmrtest.To(r.ports[r.dmrPort].Take(), r.dmr) }

// order spells packets: w for a wake-up, s for a sync packet, p, h and t for the headers and the terminator, c for a
// control block, d for a data header, 2 and 3 for blocks at rates 1/2 and 3/4, and the letters of the voice.
func order(all []lmrtest.Sent) (letters string) {
	for _, s := range all {
		letters += string("phtcd23ABCDEFws"[s.Data[18]&0x0F])
	}
	return letters
}

// bursts reads those that the packets hold.
func bursts(all []lmrtest.Sent) (found []dmr.Burst) {
	for _, s := range all {
		if s.Data[18] < 0xDD {
			var burst dmr.Burst
			for i := range burst {
				burst[i] = s.Data[26+(i^1)]
			}
			found = append(found, burst)
		}
	}
	return found
}

func groupCall(source, group dmr.ID, slot lmr.Slot, bursts int) dmrtest.Over {
	return dmrtest.Over{Call: dmr.Call{Source: source, Destination: group}, Slot: slot, Bursts: bursts}
}
