package sip

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/netip"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/roipd/roipd/bridge/internal/secure"
)

// Call keeps a link's call up until the keeper is stopped.
func (s *Server) Call(l Link) *Keeper {
	k := &Keeper{}
	return s.keep(k, "link", l.Name, func(ctx context.Context, count int) error {
		f, err := s.reach(ctx, &l.Target, count)
		if err != nil {
			return err
		}
		caller := &Caller{Name: l.Name, Life: ctx, MayTalk: true, Source: l.Source, Refused: func(string, string, netip.AddrPort) {}}
		// It has one name on every rack, so that the two calls of a hand-over are one party.
		c, err := s.newCall(rand.Text(), "sip:"+l.Name, caller, l.Group, f)
		if err != nil {
			f.hangUp()
			return err
		}
		defer func() { c.currentFlow().hangUp() }()
		if err := c.invite(ctx, &l); err != nil {
			c.discard(err)
			return err
		}
		k.set(nil)
		return c.run()
	})
}

func (c *call) invite(ctx context.Context, l *Link) error {
	s, f := c.server, c.flow
	if c.target = &l.Target; l.SRTP || c.settings.NeedsSRTP {
		c.description.key = secure.NewKey(secure.LongTag)
	}
	user := cmp.Or(l.User, "roipd")
	c.contact, c.remote.Address = l.URI.wire(), sip.Uri{User: l.URI.User, Host: l.URI.Host}
	if c.local.Address = (sip.Uri{User: user, Host: l.URI.Host}); l.Password == "" {
		c.local.Address.Host = s.advertised(f).Addr().String()
	}
	c.local.Params.Add("tag", c.id.tag)
	offer := c.description.offer(l.Formats)
	ringing, cancel := context.WithTimeout(ctx, transactionLife)
	defer cancel()
	response, err := s.ask(ringing, f, c.target, func() *sip.Request {
		invite := c.request(sip.INVITE)
		invite.AppendHeader(s.contact(user, f))
		invite.AppendHeader(header("Allow", allowed))
		invite.AppendHeader(header("Content-Type", sdpType))
		invite.SetBody(offer)
		return invite
	}, c.confirm)
	if err != nil {
		return err
	} else if !response.IsSuccess() {
		return refusalOf(response)
	}
	c.mu.Lock()
	err = c.takeAnswer(response.Body(), l.Formats)
	c.mu.Unlock()
	if err == nil {
		err = c.enter(f.far)
	}
	c.mu.Lock()
	c.isReady = true
	_ = s.send(f, c.ack) // it answers again
	c.mu.Unlock()
	if err != nil {
		c.hangUp()
	}
	return err
}

// confirm makes the dialog that of the first answer, and acknowledges its repeats. A second phone that has picked up
// hangs up for want of an ACK.
func (c *call) confirm(invite *sip.Request, answer *sip.Response) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ack != nil {
		if c.isReady && tagOf(c.remote.Params) == tagOf(answer.To().Params) {
			_ = c.server.send(c.flow, c.ack) // it answers again
		}
		return
	}
	if c.remote = *answer.To(); answer.Contact() != nil {
		c.contact = answer.Contact().Address
	}
	for _, route := range slices.Backward(answer.GetHeaders("Record-Route")) {
		c.routes = append(c.routes, route.Value())
	}
	ack := c.server.stamp(c.build(sip.ACK), c.flow)
	for _, proof := range slices.Concat(invite.GetHeaders("Authorization"), invite.GetHeaders("Proxy-Authorization")) {
		ack.AppendHeader(proof)
	}
	c.ack = []byte(ack.String())
}
