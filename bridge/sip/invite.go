package sip

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/roipd/roipd/bridge/internal/secure"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/backoff"
)

// An answer to an INVITE is repeated until its ACK, after T1 and then twice as long each time, up to T2.
const firstRepeat, longestRepeat = 500 * time.Millisecond, 4 * time.Second

var allFormats = []codec.Format{codec.PCMU, codec.PCMA, codec.Opus}

type awaitedAck struct {
	seq uint32
	// hasAnswer means that we made the offer, and so the ACK brings the answer.
	hasAnswer bool
	stop      context.CancelFunc
}

func contentType(message interface{ ContentType() *sip.ContentTypeHeader }) string {
	if message.ContentType() == nil {
		return ""
	}
	kind, _, _ := strings.Cut(message.ContentType().Value(), ";")
	return strings.ToLower(strings.TrimSpace(kind))
}

// offerIn returns nil for a request with no body. If it is not ok, the request has been answered.
func (s *Server) offerIn(r *request, needsSRTP bool) (offer *stream, ok bool) {
	if len(r.Body()) == 0 {
		return nil, true
	}
	if contentType(r) != sdpType {
		s.respond(r, sip.StatusUnsupportedMediaType, "Unsupported Media Type", header("Accept", sdpType))
		return nil, false
	}
	parsed, err := parseStream(r.Body(), allFormats, needsSRTP)
	if err != nil {
		s.options.Monitor.Log.Warn("a SIP offer is refused", "far", r.far.String(), "error", err)
		s.respond(r, sip.StatusNotAcceptableHere, "Not Acceptable Here", header("Warning", fmt.Sprintf("399 roipd %q", err)))
	}
	return &parsed, err == nil
}

func (s *Server) invited(caller *Caller, r *request) {
	group, ok := s.find(caller, r)
	if !ok {
		return
	}
	if r.Contact() == nil || r.Contact().Address.Wildcard {
		s.respond(r, sip.StatusBadRequest, "Contact Is Missing")
		return
	}
	offer, ok := s.offerIn(r, s.settings.Load().NeedsSRTP)
	if !ok {
		return
	}
	// Members of one name are one party, on any rack, and an account or a PBX may have many calls.
	name := fmt.Sprintf("sip:%s/%s", caller.Name, strings.ToLower(rand.Text()[:6]))
	c, err := s.newCall(r.CallID().Value(), name, caller, group, r.flow)
	if err == nil {
		err = c.pickUp(r, offer)
	}
	if err != nil {
		s.options.Monitor.Log.Warn("a SIP call is refused", "caller", caller.Name, "talkgroup", group.ID, "error", err)
		s.respond(r, sip.StatusServiceUnavailable, "Service Unavailable", header("Retry-After", "10"))
	}
}

func (c *call) pickUp(r *request, offer *stream) error {
	c.local, c.remote = r.To().AsFrom(), r.From().AsTo()
	c.local.Params = c.local.Params.Clone()
	c.local.Params.Add("tag", c.id.tag)
	c.contact, c.remoteSeq = r.Contact().Address, r.CSeq().SeqNo
	for _, route := range r.GetHeaders("Record-Route") {
		c.routes = append(c.routes, route.Value())
	}
	if offer == nil && c.settings.NeedsSRTP {
		c.description.key = secure.NewKey(secure.LongTag)
	}
	answered := make(chan struct{})
	defer close(answered)
	err := c.enter(r.far)
	if err == nil && !c.server.work(func() { <-answered; _ = c.run() }) {
		err = errStopping
	}
	if err != nil {
		c.discard(err)
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.accept(r, offer)
	return nil
}

// accept answers an INVITE or an UPDATE with 200. It needs mu to be held.
func (c *call) accept(r *request, offer *stream) {
	var body []byte
	switch agreed := c.media.agreed(); {
	case offer != nil:
		if offer.key.Suite != c.description.key.Suite {
			c.description.key = secure.NewKey(offer.key.Suite)
		}
		body = c.description.answer(offer)
	case !r.IsInvite():
	case agreed != nil:
		agreed.sends, agreed.receives = true, true
		body = c.description.answer(agreed)
	default:
		body = c.description.offer(allFormats)
	}
	response := sip.NewResponseFromRequest(r.Request, sip.StatusOK, "OK", body)
	response.To().Params.Add("tag", c.id.tag)
	response.AppendHeader(c.server.contact(r.Recipient.User, r.flow))
	if response.AppendHeader(header("Allow", allowed)); body != nil {
		response.AppendHeader(header("Content-Type", sdpType))
	}
	if offer != nil {
		c.media.agree(*offer, c.description.key, r.far.Addr())
	}
	if message := c.server.answer(r, response); r.IsInvite() {
		c.awaitAck(r, message, offer == nil)
	}
}

func (c *call) awaitAck(r *request, answer []byte, hasAnswer bool) {
	if c.awaited != nil {
		c.awaited.stop() // it would not ask again if it had missed that answer
	}
	ctx, stop := context.WithTimeoutCause(c.life, transactionLife, errNoAck)
	c.awaited = &awaitedAck{r.CSeq().SeqNo, hasAnswer, stop}
	c.server.work(func() {
		repeats := backoff.New(firstRepeat, longestRepeat)
		for sleep(ctx, repeats.Next()) {
			_ = c.server.send(r.flow, answer) // no ACK will come
		}
		if errors.Is(context.Cause(ctx), errNoAck) {
			c.end(errNoAck)
		}
	})
}

func (c *call) acknowledged(r *request) {
	c.mu.Lock()
	defer c.mu.Unlock()
	awaited := c.awaited
	if awaited == nil || awaited.seq != r.CSeq().SeqNo {
		return
	}
	awaited.stop()
	if c.awaited = nil; awaited.hasAnswer {
		if err := c.takeAnswer(r.Body(), allFormats); err != nil {
			c.end(err)
		}
	}
}

// takeAnswer takes that to an offer of ours. It needs mu to be held.
func (c *call) takeAnswer(body []byte, formats []codec.Format) error {
	answer, err := parseStream(body, formats, c.description.key.IsSet())
	if err == nil && answer.key.Suite != c.description.key.Suite {
		err = errNotAsked
	}
	if err == nil {
		c.media.agree(answer, c.description.key, c.flow.far.Addr())
	}
	return err
}

func (s *Server) serveInDialog(c *call, r *request) {
	if !c.isFrom(r.flow) && !s.isSameCaller(c, r) {
		return
	}
	if s.trust(r); r.Method != sip.BYE && !s.understands(r) {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if r.CSeq().SeqNo <= c.remoteSeq && c.remoteSeq != 0 {
		s.respond(r, sip.StatusInternalServerError, "Out Of Order")
		return
	}
	if c.remoteSeq = r.CSeq().SeqNo; c.target == nil {
		c.flow = r.flow
	}
	switch r.Method {
	case sip.BYE:
		c.end(errHungUp)
		s.respond(r, sip.StatusOK, "OK")
	case sip.INVITE, sip.UPDATE:
		if offer, ok := s.offerIn(r, c.settings.NeedsSRTP || c.description.key.IsSet()); ok {
			if contact := r.Contact(); contact != nil && !contact.Address.Wildcard {
				c.contact = contact.Address
			}
			c.accept(r, offer)
		}
	case sip.INFO:
		c.inform(r)
	case sip.OPTIONS:
		s.respond(r, sip.StatusOK, "OK", header("Allow", allowed))
	default:
		s.respond(r, sip.StatusMethodNotAllowed, "Method Not Allowed", header("Allow", allowed))
	}
}

// isSameCaller lets a phone that has moved go on with its call, once it has logged in again. If not, the request has
// been answered.
func (s *Server) isSameCaller(c *call, r *request) bool {
	caller := s.identify(r)
	if caller == nil {
		return false
	}
	isSame := caller.Life == c.caller.Life && (c.currentFlow().transport != TLS || r.transport == TLS)
	if !isSame {
		caller.Refused(string(r.Method), "the call is another's, or was made by TLS", r.far)
		s.respond(r, sip.StatusForbidden, "Not Your Call")
	}
	return isSame
}

func (c *call) inform(r *request) {
	s := c.server
	switch digit, isDigit := digitIn(contentType(r), r.Body()); {
	case len(r.Body()) == 0:
		s.respond(r, sip.StatusOK, "OK")
	case !isDigit:
		s.respond(r, sip.StatusUnsupportedMediaType, "Unsupported Media Type", header("Accept", "application/dtmf-relay, application/dtmf"))
	case !c.caller.MayTalk:
		c.caller.Refused(string(r.Method), "a viewer may not key up", r.far)
		s.respond(r, sip.StatusForbidden, "Listen Only")
	default:
		c.media.dial(digit)
		s.respond(r, sip.StatusOK, "OK")
	}
}
