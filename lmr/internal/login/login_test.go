package login

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/backoff"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
	"github.com/roipd/roipd/lmr/internal/peers"
)

// script is a protocol whose server answers only when the test says so. It notes each event and its second.
type script struct {
	*Client
	start  time.Time
	events []string
}

func (s *script) note(event string) {
	s.events = append(s.events, fmt.Sprint(event, " ", time.Since(s.start).Seconds()))
}

func (s *script) Ping() { s.note("ping") }

func (s *script) Begin(now time.Time) {
	s.note("begin")
	s.Await(time.Second, now)
}

func (s *script) Overdue(now time.Time) { s.fail("overdue", now) }
func (s *script) Lost(now time.Time)    { s.fail("lost", now) }

func (s *script) fail(reason string, now time.Time) {
	if s.Fail(reason, s.Backoff.Next(), now) {
		s.note(reason)
	}
}

func (s *script) at(second float64, do func(now time.Time)) {
	time.Sleep(time.Until(s.start.Add(time.Duration(second * float64(time.Second)))))
	s.Lock()
	defer s.Unlock()
	do(time.Now())
}

func TestLoginIsRetriedKeptAliveAndLost(t *testing.T) {
	for name, keepalive := range map[string]Keepalive{
		"by silence": {Interval: 5 * time.Second, MaxSilence: 12 * time.Second},
		"by count":   {Interval: 5 * time.Second, MaxUnanswered: 2},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &script{start: time.Now()}
				env := lmrtest.EnvWith(nil)
				roster := peers.NewRoster(peers.Options{Env: env, Keepalive: keepalive.Interval})
				s.Client = New(env, roster, link.FixedRemote(netip.AddrPort{}), s, keepalive, backoff.New(time.Second, time.Minute))
				s.at(0, s.Begin)
				s.at(5.5, s.Succeed)
				s.at(11, s.Heard)
				if !s.Status().Up {
					t.Error("it is not up")
				}
				s.at(26, func(time.Time) { s.Stop() })
				time.Sleep(time.Hour)
				const want = "begin 0, overdue 1, begin 2, begin 5, ping 10.5, ping 15.5, ping 20.5, lost 25.5"
				if got := strings.Join(s.events, ", "); got != want || s.Status() != (lmr.Status{Reason: "closed"}) {
					t.Errorf("%s; status %+v", got, s.Status())
				}
			})
		})
	}
}
