package private

import (
	"net/http"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/headset"
	"github.com/roipd/roipd/rack/internal/presence"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
)

// Routes are the service's part of the API.
func (s *Service) Routes() []route.Route {
	return []route.Route{{
		Pattern: "GET private-calls/audio", Summary: "Make and take private calls, over a WebSocket", Role: configs.Dispatcher,
		Status: http.StatusSwitchingProtocols, Serve: s.serveAudio,
	}}
}

func (s *Service) serveAudio(c *route.Caller) error {
	account := c.Account
	if account.RadioID == 0 {
		return refusal.New(http.StatusConflict, "account %s has no radio_id, which a private call needs", account.Name)
	}
	from := presence.ConsoleParty(account.RadioID, account.Name, account.Agency, s.options.Rack)
	h := headset.New(headset.Options{
		Talker: bridge.CallInfo{Source: account.RadioID, Alias: string(account.Name)}, MayTalk: true, Monitor: s.options.Monitor, Refused: func(string) {},
		Dial: func(called bridge.RadioID, now time.Time) (*bridge.Member, lmr.RefusalKind) {
			return s.DialFor(from, called, codec.L16, now)
		},
	})
	leave, ok := s.answer(account.RadioID, account.Name, account.Agency, h.Ring)
	if !ok {
		return refusal.New(http.StatusConflict, "another browser takes the private calls of radio ID %d on this rack; close it", account.RadioID)
	}
	defer leave()
	return h.Upgrade(c, func() {
		act := c.Act(audit.Listen)
		act.Subject = "private calls"
		s.options.Audit.RecordLater(act)
	})
}
