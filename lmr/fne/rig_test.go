package fne

import (
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const (
	ourID, theirID = 9000201, 9000202
	password       = "roip-test-pass"
	group          = 4101
)

var (
	server = netip.MustParseAddrPort("127.0.0.1:41100")
	modes  = []lmr.Address{
		{TalkGroup: group, Format: codec.IMBE}, {TalkGroup: group, Slot: 2, Format: codec.AMBE}, {TalkGroup: group, Format: codec.PCMU},
	}
	saltAck = []byte("\x00\x89\x55\x09\x00\x00\x90\x09\x43\xF0\x00\x00\x00\x00")
)

type rig struct {
	*lmrtest.Group
	module lmr.Module
	env    lmr.Env
	port   *lmrtest.Port
	leg    *bridge.Member
	heard  *lmrtest.Recorder
	// fne seals and opens datagrams as the server would.
	fne *wire
}

func newRig(t *testing.T, address lmr.Address, options Options) *rig {
	r := &rig{Group: lmrtest.NewGroup(t)}
	r.env, r.port = lmrtest.NewEnv()
	if options.Remote == nil {
		options.Remote = link.FixedRemote(server)
	}
	if options.PeerID == 0 {
		options.PeerID = ourID
	}
	options.Password = password
	r.module = New(r.env, options)
	t.Cleanup(r.module.Close)
	r.fne = &wire{id: 9000100, remote: options.Remote, cipher: r.module.(*module).wire.cipher}
	r.fne.port = lmrtest.SenderFunc(func(d []byte, from netip.AddrPort) { r.module.Receive(d, from, time.Now()) })
	r.leg = r.Attach(r.module, lmr.Leg{Address: address, DefaultSource: 999})
	r.heard = r.Record(address.Format)
	return r
}

func (r *rig) say(op opcode, message []byte) { r.fne.send(op, 1, lastSequence, message) }

func (r *rig) login() *rig {
	r.say(opAck, saltAck)
	r.say(opAck, make([]byte, 10))
	r.say(opAck, make([]byte, 11))
	r.port.Take()
	return r
}

// open reads what the module sent.
func (r *rig) open(t *testing.T, sent []lmrtest.Sent) (all []envelope) {
	t.Helper()
	for _, s := range sent {
		e, err := r.fne.open(s.Data)
		if err != nil {
			t.Fatalf("%v: %x", err.Detail, s.Data)
		}
		e.message = slices.Clone(e.message)
		all = append(all, e)
	}
	return all
}

// play delivers datagrams at the pace at which they were sent; one without data is lost.
func (r *rig) play(sent []lmrtest.Sent) {
	start := time.Now()
	for _, s := range sent {
		time.Sleep(time.Until(start.Add(s.Time.Sub(sent[0].Time))))
		if s.Data != nil {
			r.module.Receive(s.Data, server, time.Now())
		}
	}
}

func settle() { time.Sleep(2 * time.Second) }

const spoken = 72

func speech(address lmr.Address) []byte { return lmrtest.Frames(address.Format, spoken) }

// callOf returns what another peer sends for a call.
func callOf(t *testing.T, address lmr.Address, info bridge.CallInfo, options Options) []lmrtest.Sent {
	return callSaying(t, address, info, options, speech(address))
}

func callSaying(t *testing.T, address lmr.Address, info bridge.CallInfo, options Options, frames []byte) []lmrtest.Sent {
	options.PeerID = theirID
	far := newRig(t, address, options).login()
	far.Say(info, address.Format, frames)
	settle()
	sent := far.port.Take()
	far.module.Close()
	return sent
}

// edit changes a message and puts its CRC right.
func edit(s *lmrtest.Sent, change func(e *envelope)) {
	e, _ := parseEnvelope(slices.Clone(s.Data), 0)
	change(&e)
	s.Data = e.appendTo(nil)
}

func inEveryMode(t *testing.T, test func(t *testing.T, address lmr.Address)) {
	for _, address := range modes {
		t.Run(address.Format.String(), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, address) }) })
	}
}
