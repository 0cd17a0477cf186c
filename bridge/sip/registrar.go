package sip

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	longestRegistration = time.Hour
	// maxBindings is for one account. A further phone takes the place of the one that has registered least lately.
	maxBindings = 16
)

// A binding is a phone that has registered. The rack never calls it: phones want to register before they dial, and
// operators to see that they have.
type binding struct {
	contact string
	status  Registration
	release func()
}

func (s *Server) register(caller *Caller, r *request) {
	if !strings.EqualFold(r.To().Address.User, caller.Name) {
		caller.Refused(string(r.Method), "it may not register as "+printable(r.To().Address.User), r.far)
		s.respond(r, sip.StatusForbidden, "Not Your Address")
		return
	}
	contacts := r.GetHeaders("Contact")
	if len(contacts) > maxBindings {
		s.respond(r, sip.StatusBadRequest, "Too Many Contacts")
		return
	}
	s.mu.Lock()
	for _, h := range contacts {
		if contact, ok := h.(*sip.ContactHeader); ok {
			s.bind(caller, r, contact)
		}
	}
	var bound []sip.Header
	for _, b := range s.bindings[caller.Name] {
		bound = append(bound, header("Contact", fmt.Sprintf("<%s>;expires=%d", b.contact, b.status.Expires.Sub(r.at).Round(time.Second)/time.Second)))
	}
	s.mu.Unlock()
	s.respond(r, sip.StatusOK, "OK", bound...)
}

// expiryOf returns the life that a message gives a contact, which may be nil.
func expiryOf(contact *sip.ContactHeader, expires string, longest time.Duration) time.Duration {
	if contact != nil {
		expires = contact.Params.GetOr("expires", expires)
	}
	seconds, err := strconv.ParseUint(expires, 10, 32)
	if err != nil {
		return longest
	}
	return min(time.Duration(seconds)*time.Second, longest)
}

// bind needs mu to be held.
func (s *Server) bind(caller *Caller, r *request, contact *sip.ContactHeader) {
	const longestContact = 512
	b := &binding{contact: contact.Address.String()}
	s.unbind(caller.Name, func(old *binding) bool { return contact.Address.Wildcard || old.contact == b.contact })
	life := expiryOf(contact, valueOf(r, "Expires"), longestRegistration)
	if life == 0 || contact.Address.Wildcard || len(b.contact) > longestContact {
		return
	}
	if all := s.bindings[caller.Name]; len(all) == maxBindings {
		oldest := all[0]
		s.unbind(caller.Name, func(old *binding) bool { return old == oldest })
	}
	b.status = Registration{Caller: caller.Name, Far: r.far, Transport: r.transport, Agent: printable(valueOf(r, "User-Agent")), Expires: r.at.Add(life)}
	ctx, cancel := context.WithTimeout(caller.Life, life)
	stop := context.AfterFunc(ctx, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.unbind(caller.Name, func(old *binding) bool { return old == b })
	})
	b.release = func() {
		stop()
		cancel()
	}
	s.bindings[caller.Name] = append(s.bindings[caller.Name], b)
}

func (s *Server) unbind(name string, isMeant func(*binding) bool) {
	s.bindings[name] = slices.DeleteFunc(s.bindings[name], func(b *binding) bool {
		if isMeant(b) {
			b.release()
		}
		return isMeant(b)
	})
	if len(s.bindings[name]) == 0 {
		delete(s.bindings, name)
	}
}
