package hytera

import (
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/backoff"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/callsign"
	"github.com/roipd/roipd/lmr/internal/dmrd"
	"github.com/roipd/roipd/lmr/internal/dmrslot"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/login"
	"github.com/roipd/roipd/lmr/internal/peers"
)

const (
	// simulatorPatience is how long the simulator waits for a step of its login before it starts again.
	simulatorPatience = time.Second

	requestHeader = "P2P8\x01\x00\x00\x00\x14\x00\x00\x00\x00\xff\x11\x02\x00\x00\x00\x00"
)

// A simulator stands in for a repeater, to play calls into our own master. It uses one socket for all three services,
// and is not fit to log in to a real master.
type simulator struct {
	target lmr.Target
	calls  *dmrd.Link
	slots  *dmrslot.Scheduler

	// The client's lock guards the master's addresses, and rdacNumber.
	client     *login.Client
	dmr, rdac  netip.AddrPort
	rdacNumber uint16

	receiver receiver // only Receive uses it

	sending sync.Mutex
	sender  sender
	// call is that of the last header on each slot.
	call [2]dmr.Call
}

func dial(_ context.Context, target lmr.Target) (lmr.FarEnd, error) {
	roster := peers.NewRoster(peers.Options{Env: target.Env, Noun: "master", Keepalive: keepaliveInterval})
	s := &simulator{target: target, sender: sender{port: target.Port, colour: 1}}
	s.slots = dmrslot.New(dmrslot.Options{Writer: s, Data: dmrslot.DataLimits{NoRate1: true}})
	s.calls = dmrd.NewLink(dmrd.Options{FarEnd: dmrd.Master, Outlet: s.slots, Env: target.Env, Roster: roster})
	keepalive := login.Keepalive{Interval: keepaliveInterval, MaxUnanswered: 3}
	s.client = login.New(target.Env, roster, target.Remote, s, keepalive, backoff.Backoff{})
	s.client.Lock()
	defer s.client.Unlock()
	s.Begin(time.Now())
	return lmr.FarEnd{Module: s, Forward: s.forward}, nil
}

func (s *simulator) Begin(now time.Time)   { s.request(serviceP2P, now) }
func (s *simulator) Overdue(now time.Time) { s.Begin(now) }

func (s *simulator) Lost(now time.Time) {
	if s.target.Failed != nil {
		s.target.Failed(errors.New("the master has stopped answering"))
	}
	s.Begin(now)
}

func (s *simulator) Ping() {
	s.target.Port.Send([]byte(keepaliveAnswer), s.target.Remote.Addr()) // the two differ only in junk
	s.target.Port.Send([]byte(hello), s.dmr)
	s.target.Port.Send([]byte(hello), s.rdac)
}

func (s *simulator) request(wanted service, now time.Time) {
	s.client.Await(simulatorPatience, now)
	s.target.Port.Send(binary.LittleEndian.AppendUint32([]byte(requestHeader), uint32(wanted)), s.target.Remote.Addr())
}

func (s *simulator) Receive(datagram []byte, from netip.AddrPort, now time.Time) {
	if !s.control(datagram, from, now) {
		return
	}
	if s.target.Heard != nil {
		s.target.Heard.Receive(datagram, now)
	}
	var p packet
	var burst dmrstream.Packet
	if p.parse(datagram) == nil && p.kind.hasBurst() && s.receiver.convert(&p, &burst, now) == nil {
		s.calls.Receive(&burst, dmrstream.Origin{Addr: from, Peer: s.client.Server()}, now)
	}
}

// control logs in: to P2P, then to RDAC, so that the master has the ID before the first call, and then to DMR. It
// reports whether the datagram is traffic.
func (s *simulator) control(datagram []byte, from netip.AddrPort, now time.Time) (isTraffic bool) {
	s.client.Lock()
	defer s.client.Unlock()
	switch {
	case !s.client.IsActive():
	case from == s.target.Remote.Addr():
		s.receiveP2P(datagram, now)
	case from == s.rdac:
		s.receiveRDAC(datagram, now)
	case from != s.dmr:
	case string(datagram) != helloAnswer:
		return true
	case s.client.State() == login.LoggedIn:
		s.client.Heard(now)
	default:
		s.client.Succeed(now)
		s.slots.Connect(dmrslot.OnlyStation, dmrslot.Contact{To: link.FixedRemote(s.dmr), Peer: s.client.Server()})
	}
	return false
}

func (s *simulator) receiveP2P(datagram []byte, now time.Time) {
	const portOffset = p2pHeaderSize + p2pServiceSize + len(redirectToPort)
	switch message, _ := parseP2P(datagram); {
	case s.client.State() != login.LoggingIn:
	case message.kind == p2pAccept && message.service == serviceP2P:
		s.request(serviceRDAC, now)
	case message.kind == p2pRedirect && len(datagram) == portOffset+2:
		to := netip.AddrPortFrom(s.target.Remote.Addr().Addr(), binary.LittleEndian.Uint16(datagram[portOffset:]))
		if message.service == serviceDMR {
			s.dmr = to
		} else {
			s.rdac = to
		}
		s.target.Port.Send([]byte(hello), to)
	}
}

func (s *simulator) receiveRDAC(datagram []byte, now time.Time) {
	p, fault := parseRDAC(datagram)
	send := func(p rdacPacket) { s.target.Port.Send(p.datagram(fromRepeater), s.rdac) }
	switch {
	case fault != nil:
	case p.kind == rdacConnect:
		s.rdacNumber = 0
		send(rdacPacket{kind: rdacAccepted})
	case p.kind == rdacClose:
		send(rdacPacket{kind: rdacClosed, number: p.number})
		if s.client.State() == login.LoggingIn {
			s.request(serviceDMR, now)
		}
	case p.kind == rdacData:
		send(rdacPacket{kind: rdacAck, number: p.number})
		for _, answer := range s.answers(p.rdacMessage) {
			s.rdacNumber++
			send(rdacPacket{kind: rdacData, number: s.rdacNumber, rdacMessage: answer})
		}
	}
}

func (s *simulator) answers(request rdacMessage) []rdacMessage {
	if request != askID && request != askModel && request != askChannel {
		return nil
	}
	id := binary.LittleEndian.AppendUint32(nil, s.target.ID)
	body := make([]byte, modelEnd)
	copy(body[answerID:], id)
	copy(body[answerSubject:], request.body[len(ownID):])
	if request == askModel {
		for i, letter := range []byte(callsign.Replay) {
			body[modelName+2*i] = letter
		}
	}
	answers := []rdacMessage{{request.opcode + opAnswer, string(body)}}
	if request == askID {
		answers = append(answers, rdacMessage{opWhoAreYou, string(id) + "\x02\x00"})
	}
	return answers
}

// Write sends a burst at once. Our master needs no wake-up, and no repeated header.
func (s *simulator) Write(p dmrstream.Packet, to netip.AddrPort) {
	s.sending.Lock()
	defer s.sending.Unlock()
	if p.Kind == dmrstream.Header {
		s.call[p.Slot-1], _ = p.LinkControl()
	}
	now := time.Now()
	s.sender.to = to
	s.sender.send(&p, s.call[p.Slot-1], now).Count(s.target.Monitor, to, now)
}

// forward takes Hytera's packets as they are, and Homebrew's burst for burst.
func (s *simulator) forward(datagram []byte) bool {
	s.client.Lock()
	to := s.dmr
	s.client.Unlock()
	var own packet
	var homebrew dmrstream.Packet
	switch {
	case own.parse(datagram) == nil:
		s.target.Port.Send(datagram, to)
	case homebrew.Parse(datagram) == nil:
		s.Write(homebrew, to)
	default:
		return false
	}
	return true
}

func (s *simulator) Attach(leg lmr.Leg) bridge.Sink { return s.calls.Attach(leg) }
func (s *simulator) Detach(address lmr.Address)     { s.calls.Detach(address) }
func (s *simulator) Status() lmr.Status             { return s.client.Status() }

func (s *simulator) Close() {
	s.calls.Close(time.Now())
	s.client.Lock()
	defer s.client.Unlock()
	s.client.Stop()
	s.slots.Disconnect(dmrslot.OnlyStation)
}
