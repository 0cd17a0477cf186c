package sip

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/roipd/roipd/bridge/link"
)

// maxChallenges lets a proxy and a server each ask, and one of them twice.
const maxChallenges = 3

var (
	errNoAnswer = errors.New("it does not answer")
	errNoUDP    = errors.New("the rack has no SIP port for UDP")
	// sipgo would log whole messages, and the keys in them.
	noLog = slog.New(slog.DiscardHandler)
)

func newRequest(method sip.RequestMethod, uri sip.Uri, from sip.FromHeader, to sip.ToHeader, callID string, seq uint32) *sip.Request {
	r := sip.NewRequest(method, uri)
	for _, h := range []sip.Header{
		new(sip.MaxForwardsHeader(70)), &from, &to, new(sip.CallIDHeader(callID)), &sip.CSeqHeader{SeqNo: seq, MethodName: method},
		header("User-Agent", "roipd"),
	} {
		r.AppendHeader(h)
	}
	r.SetBody(nil)
	return r
}

// stamp gives a request a Via with a new branch.
func (s *Server) stamp(r *sip.Request, f flow) *sip.Request {
	at := s.advertised(f)
	via := &sip.ViaHeader{ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: string(f.transport), Host: at.Addr().String(), Port: int(at.Port())}
	via.Params.Add("branch", sip.GenerateBranch())
	via.Params.Add("rport", "")
	r.PrependHeader(via)
	r.SetTransport(string(f.transport))
	return r
}

// outlet is a flow as a sipgo transaction wants it. The flow is not the transaction's to close.
type outlet struct {
	server *Server
	flow   flow
}

func (o outlet) WriteMsg(m sip.Message) error { return o.server.send(o.flow, []byte(m.String())) }
func (o outlet) LocalAddr() net.Addr {
	return net.UDPAddrFromAddrPort(o.server.local(o.flow.transport))
}
func (outlet) Ref(int) int            { return 1 }
func (outlet) TryClose() (int, error) { return 1, nil }
func (outlet) Close() error           { return nil }

// An awaited has the responses to one of our requests, which count only from the far end of its flow.
type awaited struct {
	flow
	responses chan *sip.Response
}

func transactionKey(m sip.Message) string {
	key, _ := sip.ClientTxKeyMake(m) // no transaction has the empty one
	return key
}

func (s *Server) receiveResponse(response *sip.Response, f flow, now time.Time) {
	s.mu.Lock()
	var responses chan *sip.Response
	if request := s.transactions[transactionKey(response)]; request.hasHost(f.far.Addr()) {
		responses = request.responses
	}
	s.mu.Unlock()
	select {
	case responses <- response:
	default:
		s.options.Monitor.Count(link.Stale, now) // the answer to a repeat, most likely
	}
}

// transact returns the final response. For an INVITE, accepted is given every 2xx, even those that come later.
func (s *Server) transact(ctx context.Context, f flow, r *sip.Request, accepted func(*sip.Response)) (*sip.Response, error) {
	key, responses := transactionKey(r), make(chan *sip.Response, 8)
	s.mu.Lock()
	s.transactions[key] = awaited{f, responses}
	s.mu.Unlock()
	tx := sip.NewClientTx(key, r, outlet{s, f}, noLog)
	if accepted != nil {
		tx.OnRetransmission(accepted)
	}
	if tx.Init() != nil {
		tx.Terminate()
	}
	go s.feed(tx, key, responses)
	life := s.wired
	if f.conn != nil {
		life = f.conn.life
	}
	for {
		select {
		case response := <-tx.Responses():
			if response.IsSuccess() && accepted != nil {
				accepted(response)
			}
			if !response.IsProvisional() {
				return response, nil
			}
			continue
		case <-ctx.Done():
		case <-life.Done():
		case <-tx.Done():
		}
		if tx.Terminate(); life.Err() != nil {
			return nil, errClosed
		}
		return nil, errNoAnswer
	}
}

// feed gives a transaction its responses for as long as it lasts, which is longer than anybody waits for it.
func (s *Server) feed(tx *sip.ClientTx, key string, responses <-chan *sip.Response) {
	defer context.AfterFunc(s.wired, tx.Terminate)()
	for {
		select {
		case response := <-responses:
			tx.Receive(response)
		case <-tx.Done():
			s.mu.Lock()
			defer s.mu.Unlock()
			delete(s.transactions, key)
			return
		}
	}
}

// ask sends the next request, and another for each challenge that the target can answer. That may be nil.
func (s *Server) ask(ctx context.Context, f flow, target *Target, next func() *sip.Request, accepted func(*sip.Request, *sip.Response)) (*sip.Response, error) {
	proofs := map[int]sip.Header{}
	for challenges := 0; ; challenges++ {
		r := s.stamp(next(), f)
		for _, proof := range proofs {
			r.AppendHeader(proof)
		}
		var onAccepted func(*sip.Response)
		if accepted != nil {
			onAccepted = func(response *sip.Response) { accepted(r, response) }
		}
		response, err := s.transact(ctx, f, r, onAccepted)
		if err != nil {
			if r.IsInvite() {
				s.cancelInvite(f, r)
			}
			return nil, err
		}
		status := response.StatusCode
		if status != sip.StatusUnauthorized && status != sip.StatusProxyAuthRequired || target == nil || target.Password == "" || challenges == maxChallenges {
			return response, nil
		}
		proof, isStale := target.answerChallenge(r, response)
		if proof == nil || proofs[status] != nil && !isStale {
			return response, nil
		}
		proofs[status] = proof
	}
}

// cancelInvite stops a far end from ringing on. It is sent once, and one that answers all the same gets no ACK.
func (s *Server) cancelInvite(f flow, invite *sip.Request) {
	cancel := newRequest(sip.CANCEL, invite.Recipient, *invite.From(), *invite.To(), invite.CallID().Value(), invite.CSeq().SeqNo)
	cancel.PrependHeader(invite.Via().Clone())
	_ = s.send(f, []byte(cancel.String()))
}

func refusalOf(response *sip.Response) error {
	return fmt.Errorf("it answered %d %s", response.StatusCode, printable(response.Reason))
}

// reach looks a target up and connects to it. Each try takes the next of its addresses.
func (s *Server) reach(ctx context.Context, t *Target, try int) (flow, error) {
	host, portText, _ := net.SplitHostPort(t.URI.hostPort()) // we joined them
	far, err := netip.ParseAddrPort(t.URI.hostPort())
	var named []netip.Addr
	if err != nil {
		lookup, cancel := context.WithTimeout(ctx, slowest)
		defer cancel()
		found, err := s.network.lookup(s.local(t.URI.Transport).Addr())(lookup, host)
		if err != nil {
			return flow{}, err
		}
		for _, address := range found {
			named = append(named, address.Unmap())
		}
		if far, err = netip.ParseAddrPort(net.JoinHostPort(named[try%len(named)].String(), portText)); err != nil {
			return flow{}, err
		}
	}
	f, err := s.connect(ctx, t, far)
	if f.conn == nil {
		f.named = named
	}
	return f, err
}

func (s *Server) connect(ctx context.Context, t *Target, far netip.AddrPort) (flow, error) {
	s.hosts.know(far.Addr(), time.Now())
	transport := t.URI.Transport
	if transport == UDP && s.udp == nil {
		return flow{}, errNoUDP
	} else if transport == UDP {
		return flow{transport: UDP, far: far}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, slowest)
	defer cancel()
	socket, err := s.network.dialTCP(ctx, s.local(transport).Addr(), far)
	if err != nil {
		return flow{}, err
	}
	if transport == TLS {
		secured := tls.Client(socket, &tls.Config{ServerName: t.URI.Host, RootCAs: t.Roots, MinVersion: tls.VersionTLS12})
		if err := secured.HandshakeContext(ctx); err != nil {
			_ = socket.Close()
			return flow{}, err
		}
		socket = secured
	}
	return s.adopt(socket, transport, true).flow, nil
}

// hangUp closes a flow that we opened, once what has been sent on it has had the time to leave.
func (f flow) hangUp() {
	if f.conn != nil {
		time.AfterFunc(firstRepeat, f.conn.close)
	}
}
