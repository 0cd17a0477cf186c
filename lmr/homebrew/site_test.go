package homebrew

import (
	"maps"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const (
	password = "s3cret"
	hangTime = 3 * time.Second
)

// A site is a module whose port only records.
type site struct {
	*testing.T
	lmr.Module
	env  lmr.Env
	port *lmrtest.Port
	// log is what the module has sent so far.
	log []lmrtest.Sent
}

func newSite(t *testing.T, build func(lmr.Env) lmr.Module) *site {
	s := &site{T: t}
	s.env, s.port = lmrtest.NewEnv()
	s.Module = build(s.env)
	t.Cleanup(s.Close)
	return s
}

func newMasterSite(t *testing.T, options MasterOptions) *site {
	options.Password = password
	return newSite(t, func(env lmr.Env) lmr.Module { return NewMaster(env, options) })
}

func withMaster(t *testing.T, test func(s *site)) {
	synctest.Test(t, func(t *testing.T) {
		test(newMasterSite(t, MasterOptions{CallOptions: CallOptions{HangTime: hangTime}}))
	})
}

// leg returns a new talk group with a leg on the module.
func (s *site) leg(address lmr.Address) *lmrtest.Group {
	group := lmrtest.NewGroup(s.T)
	group.Attach(s.Module, lmr.Leg{Address: address, DefaultSource: 7000})
	return group
}

func (s *site) sent() []lmrtest.Sent {
	s.log = append(s.log, s.port.Take()...)
	return s.log
}

func (s *site) wantDrops(want map[link.Reason]uint64) {
	s.Helper()
	if got := lmrtest.Drops(s.env.Monitor); !maps.Equal(got, want) {
		s.Errorf("drops %v, want %v", got, want)
	}
}

// An end is whatever the module talks to.
type end struct {
	*site
	id   dmrstream.Station
	addr netip.AddrPort
}

func (s *site) end(id dmrstream.Station) *end {
	return &end{s, id, netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(id))}
}

// tell sends a datagram, and returns the first answer that is not voice.
func (e *end) tell(datagram []byte) []byte {
	before := len(e.sent())
	e.Receive(datagram, e.addr, time.Now())
	for _, answer := range lmrtest.To(e.sent()[before:], e.addr) {
		if !tagVoice.opens(answer.Data) {
			return answer.Data
		}
	}
	return nil
}

func (e *end) ask(t tag, body []byte) message {
	answer, _ := parseMessage(e.tell(message{t, e.id, body}.appendTo(nil)), toRepeater)
	return answer
}

func (e *end) expect(t tag, body []byte, want tag) {
	e.Helper()
	if got := e.ask(t, body); got.tag != want || want != "" && got.id != e.id {
		e.Fatalf("%s of %d was answered with %q for %d, want %q", t, e.id, got.tag, got.id, want)
	}
}

func (e *end) proof(password string) []byte {
	proof := e.ask(tagLogin, nil).salt().proof(password)
	return proof[:]
}

func configWith(slots byte) []byte {
	config := (&Identity{}).config()
	config[configSlots] = slots
	return config
}

func (e *end) login(slots byte) *end {
	e.Helper()
	e.expect(tagKey, e.proof(password), tagAck)
	e.expect(tagConfig, configWith(slots), tagAck)
	return e
}

func (s *site) repeater(id dmrstream.Station) *end { return s.end(id).login(bothSlots) }

func (e *end) transmit(p dmrstream.Packet) {
	p.Station = e.id
	e.Receive(dmrtest.Datagram(p), e.addr, time.Now())
}

func (e *end) play(packets []dmrstream.Packet) { dmrtest.Play(packets, e.transmit) }

// heard returns the packets sent to the end on a slot, once every call has had time to finish.
func (e *end) heard(slot lmr.Slot) (packets []dmrstream.Packet) {
	e.Helper()
	time.Sleep(5 * time.Second)
	for _, sent := range lmrtest.To(e.sent(), e.addr) {
		var p dmrstream.Packet
		if p.Parse(sent.Data) != nil || p.Slot != slot {
			continue
		}
		if len(sent.Data) != dmrstream.Size || p.Station != e.id {
			e.Fatalf("%d got %d bytes for station %d", e.id, len(sent.Data), p.Station)
		}
		packets = append(packets, p)
	}
	return packets
}

// wantCalls checks the destinations of the calls that the end got on a slot, and returns them.
func (e *end) wantCalls(slot lmr.Slot, want ...dmr.ID) []dmrtest.Stream {
	e.Helper()
	streams := dmrtest.Streams(e, e.heard(slot))
	var got []dmr.ID
	for _, s := range streams {
		got = append(got, s.Call().Destination)
	}
	if !slices.Equal(got, want) {
		e.Fatalf("%d got calls to %v on slot %d, want %v", e.id, got, slot, want)
	}
	return streams
}

var (
	fire   = lmr.Address{TalkGroup: 91, Slot: 1}
	police = lmr.Address{TalkGroup: 92, Slot: 1}
	works  = lmr.Address{TalkGroup: 93, Slot: 2}
)

func over(source dmr.ID, to lmr.Address, bursts int) dmrtest.Over {
	return dmrtest.Over{
		Call: dmr.Call{Source: source, Destination: dmr.ID(to.TalkGroup)},
		Slot: to.Slot, Stream: dmrstream.StreamID(source), Bursts: bursts,
	}
}

func privateOver(source, destination dmr.ID, slot lmr.Slot) dmrtest.Over {
	o := over(source, lmr.Address{Slot: slot}, 6)
	o.Private, o.Destination = true, destination
	return o
}
