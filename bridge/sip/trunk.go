package sip

import (
	"cmp"
	"context"
	"crypto/rand"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// pingInterval keeps a NAT open for the PBX's calls.
	pingInterval    = 25 * time.Second
	shortestRefresh = 2 * time.Second
)

// Register keeps the rack registered with a PBX until the keeper is stopped.
func (s *Server) Register(t Trunk) *Keeper {
	k := &Keeper{trunk: &t, line: strings.ToLower(rand.Text())}
	r := &registrant{Keeper: k, server: s, callID: rand.Text(), expires: t.Expires}
	r.from.Address = sip.Uri{User: cmp.Or(t.URI.User, t.User), Host: t.URI.Host}
	r.from.Params.Add("tag", rand.Text())
	return s.keep(k, "registration", t.Caller.Name, r.try)
}

type registrant struct {
	*Keeper
	server  *Server
	from    sip.FromHeader
	callID  string
	seq     uint32
	expires time.Duration
}

func (r *registrant) try(ctx context.Context, count int) error {
	s := r.server
	f, err := s.reach(ctx, &r.trunk.Target, count)
	if err != nil {
		return err
	}
	defer f.hangUp()
	r.mu.Lock()
	r.flow = f
	r.mu.Unlock()
	for ctx.Err() == nil {
		granted, err := r.register(ctx, f, r.expires)
		if err != nil {
			return err
		}
		if r.set(nil) {
			s.options.Monitor.Log.Info("registered with a PBX", "name", r.trunk.Caller.Name, "far", f.far.String())
		}
		if err := r.rest(ctx, f, max(granted*3/4, shortestRefresh)); err != nil {
			return err
		}
	}
	last, cancel := context.WithTimeout(s.wired, slowest)
	defer cancel()
	_, _ = r.register(last, f, 0) // it would expire anyway
	return errStopping
}

// rest returns an error if the connection closes, since the PBX can then not reach us.
func (r *registrant) rest(ctx context.Context, f flow, d time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, d)
	defer cancel()
	if f.conn != nil {
		defer context.AfterFunc(f.conn.life, cancel)()
	}
	for sleep(ctx, pingInterval) {
		_ = r.server.send(f, []byte("\r\n\r\n")) // a failure closes the connection
		r.server.hosts.know(f.far.Addr(), time.Now())
	}
	if f.conn != nil && f.conn.life.Err() != nil {
		return errClosed
	}
	return nil
}

func (r *registrant) register(ctx context.Context, f flow, expires time.Duration) (granted time.Duration, err error) {
	s, registrar := r.server, r.trunk.URI
	registrar.User = ""
	contact := s.contact(r.from.Address.User, f)
	contact.Address.UriParams.Add("line", r.line)
	response, err := s.ask(ctx, f, &r.trunk.Target, func() *sip.Request {
		r.seq++
		request := newRequest(sip.REGISTER, registrar.wire(), r.from, sip.ToHeader{Address: r.from.Address}, r.callID, r.seq)
		request.AppendHeader(contact)
		request.AppendHeader(header("Expires", strconv.Itoa(int(expires/time.Second))))
		return request
	}, nil)
	if err != nil {
		return 0, err
	}
	if response.StatusCode == sip.StatusIntervalToBrief {
		r.expires = max(r.expires, expiryOf(nil, valueOf(response, "Min-Expires"), 24*time.Hour)) // for the next try
	}
	if !response.IsSuccess() {
		return 0, refusalOf(response)
	}
	var ours *sip.ContactHeader
	for _, h := range response.GetHeaders("Contact") {
		// A PBX may rewrite a contact, so without ours the first will do.
		if listed, ok := h.(*sip.ContactHeader); ok && (ours == nil || listed.Address.UriParams.GetOr("line", "") == r.line) {
			ours = listed
		}
	}
	return expiryOf(ours, valueOf(response, "Expires"), expires), nil
}

// trunkOf returns who a request is from, if that is a PBX that we register with: it comes from that host, and either
// has the secret of our contact, or is for the registered user and comes the way that we registered.
func (s *Server) trunkOf(r *request) *Caller {
	s.mu.Lock()
	defer s.mu.Unlock()
	for k := range s.keepers {
		k.mu.Lock()
		f := k.flow
		k.mu.Unlock()
		if k.trunk == nil || !f.hasHost(r.far.Addr()) || f.transport == TLS && r.transport != TLS || k.trunk.Caller.Life.Err() != nil {
			continue
		}
		user := cmp.Or(k.trunk.URI.User, k.trunk.User)
		isSameWay := r.conn == f.conn && r.far.Port() == f.far.Port()
		if r.Recipient.UriParams.GetOr("line", "") == k.line || isSameWay && r.Recipient.User == user {
			caller := *k.trunk.Caller
			caller.Find = func(number string) (Group, bool) {
				if number == user {
					number = cmp.Or(k.trunk.Number, r.To().Address.User)
				}
				return k.trunk.Caller.Find(number)
			}
			return &caller
		}
	}
	return nil
}
