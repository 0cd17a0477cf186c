package sip

import (
	"net/netip"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/roipd/roipd/bridge/link"
)

const allowed = "INVITE, ACK, BYE, CANCEL, OPTIONS, REGISTER, INFO, UPDATE"

// A request is one that has arrived.
type request struct {
	*sip.Request
	flow
	at  time.Time
	key answerKey
	// isKnown means that it is not from a stranger, and so its answer is kept.
	isKnown bool
}

func header(name, value string) sip.Header { return sip.NewHeader(name, value) }

func valueOf(message interface{ GetHeader(string) sip.Header }, name string) string {
	if h := message.GetHeader(name); h != nil {
		return strings.TrimSpace(h.Value())
	}
	return ""
}

func tagOf(params sip.HeaderParams) string { return params.GetOr("tag", "") }

func (s *Server) receive(message sip.Message, f flow, now time.Time) {
	if message.Via() == nil || message.From() == nil || message.To() == nil || message.CallID() == nil || message.CSeq() == nil {
		s.options.Monitor.Drop(link.Malformed, f.far, "a SIP message without Via, From, To, Call-ID or CSeq", now)
		return
	}
	switch m := message.(type) {
	case *sip.Response:
		s.receiveResponse(m, f, now)
	case *sip.Request:
		m.SetSource(f.far.String())
		transaction, err := sip.ServerTxKeyMake(m)
		if err != nil || m.CSeq().MethodName != m.Method || m.SipVersion != "SIP/2.0" {
			s.options.Monitor.Drop(link.Malformed, f.far, "a SIP request with a wrong version, CSeq or Via", now)
			return
		}
		s.serve(&request{Request: m, flow: f, at: now, key: answerKey{f.far, transaction}})
	}
}

func (s *Server) serve(r *request) {
	if !r.IsAck() {
		if again := s.answers.find(r.key, r.at); again != nil {
			_ = s.send(r.flow, again) // it will ask once more
			return
		}
	}
	c := s.dialog(r)
	switch {
	case r.IsAck():
		if c != nil && c.isFrom(r.flow) {
			c.acknowledged(r)
		}
	case r.IsCancel():
		s.cancel(r)
	case c != nil:
		s.serveInDialog(c, r)
	case tagOf(r.To().Params) != "" && r.Method != sip.REGISTER, r.Method == sip.BYE:
		// With no challenge, so that a bridge which has no login here learns that its call is gone.
		s.respond(r, sip.StatusCallTransactionDoesNotExists, "Call Does Not Exist")
	default:
		if caller := s.identify(r); caller != nil && s.understands(r) {
			s.serveCaller(caller, r)
		}
	}
}

// understands refuses a request that requires an extension, since we have none.
func (s *Server) understands(r *request) bool {
	required := valueOf(r, "Require")
	if required != "" {
		s.respond(r, sip.StatusBadExtension, "Bad Extension", header("Unsupported", required))
	}
	return required == ""
}

func (s *Server) serveCaller(caller *Caller, r *request) {
	switch r.Method {
	case sip.INVITE:
		s.invited(caller, r)
	case sip.REGISTER:
		s.register(caller, r)
	case sip.OPTIONS:
		// A phone or a PBX that checks on us names no number, or its own name.
		if user := r.Recipient.User; user != "" && !strings.EqualFold(user, caller.Name) && s.trunkOf(r) == nil {
			if _, ok := s.find(caller, r); !ok {
				return
			}
		}
		s.respond(r, sip.StatusOK, "OK", header("Allow", allowed), header("Accept", sdpType))
	case sip.INFO, sip.UPDATE:
		s.respond(r, sip.StatusCallTransactionDoesNotExists, "Call Does Not Exist")
	default:
		s.respond(r, sip.StatusMethodNotAllowed, "Method Not Allowed", header("Allow", allowed))
	}
}

// find answers for another agency's talk group as for one that does not exist.
func (s *Server) find(caller *Caller, r *request) (Group, bool) {
	group, ok := caller.Find(r.Recipient.User)
	if !ok {
		caller.Refused(string(r.Method), "no talk group that is open to it has the number "+printable(r.Recipient.User), r.far)
		s.respond(r, sip.StatusNotFound, "Not Found")
	}
	return group, ok
}

// printable makes a far end's text fit for a log or a status.
func printable(text string) string {
	const most = 80
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, text[:min(len(text), most)])
}

// cancel has nothing to stop, since every INVITE is answered at once (RFC 3261, section 9.2).
func (s *Server) cancel(r *request) {
	invite := r.Clone()
	invite.CSeq().MethodName = sip.INVITE
	if transaction, _ := sip.ServerTxKeyMake(invite); s.answers.find(answerKey{r.far, transaction}, r.at) != nil {
		s.respond(r, sip.StatusOK, "OK")
	} else {
		s.respond(r, sip.StatusCallTransactionDoesNotExists, "Call Does Not Exist")
	}
}

func (s *Server) respond(r *request, status int, reason string, headers ...sip.Header) {
	response := sip.NewResponseFromRequest(r.Request, status, reason, nil)
	for _, h := range headers {
		response.AppendHeader(h)
	}
	s.answer(r, response)
}

// answer returns the response as it was sent.
func (s *Server) answer(r *request, response *sip.Response) []byte {
	message := []byte(response.String())
	if r.isKnown {
		s.answers.keep(r.key, message, r.at)
	}
	s.options.Counts.count(response.StatusCode)
	_ = s.send(r.flow, message) // a caller that has gone needs no answer
	return message
}

func (s *Server) contact(user string, f flow) *sip.ContactHeader {
	return &sip.ContactHeader{Address: uriAt(user, s.advertised(f), f.transport)}
}

func uriAt(user string, address netip.AddrPort, transport Transport) sip.Uri {
	return URI{user, address.Addr().String(), address.Port(), transport}.wire()
}
