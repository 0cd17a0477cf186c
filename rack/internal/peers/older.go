package peers

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/rack/internal/gossip"
	"github.com/roipd/roipd/rack/internal/trunk"
)

// A rack of the first release has its state and its questions carried by a member list, on the same port and on TCP.
// That runs only while such a rack is connected.

func (p *openPorts) followOlderRacks(peers []*trunk.Peer) {
	o, addresses := &p.link.options, map[string]netip.AddrPort{}
	for _, peer := range peers {
		if address := peer.OlderAddress(); address.IsValid() {
			addresses[peer.Name] = address
		}
	}
	members := p.gossip.Load()
	if members == nil && len(addresses) > 0 {
		var err error
		if members, err = gossip.Open(gossip.Options{
			Self: o.Self, Address: p.Addresses[0], Advertise: p.Advertise, Key: []byte(p.Key), Port: p.ports[0], Network: o.Network,
			Refuse: p.trunk.Refuse, Log: o.Log, Handler: olderHandler{p.state, p.link},
		}); err != nil {
			o.Log.Error("a rack of the first release gets calls, but neither the config nor shared state; this is tried again", "error", err)
			return
		}
		p.gossip.Store(members)
	}
	if members != nil && len(addresses) > 0 {
		members.SetPeers(addresses)
	} else if members != nil {
		p.gossip.Store(nil)
		members.Close()
	}
}

// olderMember returns the member list, if the peer is of the first release and in it.
func (p *openPorts) olderMember(peer *trunk.Peer) *gossip.Gossip {
	if members := p.gossip.Load(); members != nil && peer.OlderAddress().IsValid() && slices.Contains(members.Members(), peer.Name) {
		return members
	}
	return nil
}

// olderHandler takes requests and answers out of the member list's messages.
type olderHandler struct {
	gossip.Handler
	link *Link
}

func (h olderHandler) Message(data []byte) {
	r := &h.link.requests
	switch m, isRequest := parseMessage(data); {
	case !isRequest:
		h.Handler.Message(data)
	case m.Topic != "":
		go func() { _ = h.link.Send(m.From, h.link.reply(m).encode()) }() // the asker finds out by waiting
	default:
		r.mu.Lock()
		defer r.mu.Unlock()
		select {
		case r.waiting[m.ID] <- m:
		default: // the asker has given up
		}
	}
}

// askOlder sends a request as one message, and waits for the answer as another.
func (l *Link) askOlder(ctx context.Context, members *gossip.Gossip, rack string, request message) (message, error) {
	r, answered := &l.requests, make(chan message, 1)
	r.mu.Lock()
	r.waiting[request.ID] = answered
	r.mu.Unlock()
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.waiting, request.ID)
	}()
	if err := members.Send(rack, request.encode()); err != nil {
		return message{}, err
	}
	select {
	case answer := <-answered:
		return answer, nil
	case <-ctx.Done():
		return message{}, ctx.Err()
	case <-time.After(AnswerTime):
		return message{}, errors.New("it does not answer")
	}
}
