package webhook

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// A server answers with each of its statuses in turn, and then with 204. Status 0 is no answer.
type server struct {
	statuses []int
	got      []string
	header   http.Header
	counts   Counts
	log      bytes.Buffer
}

func (s *server) RoundTrip(r *http.Request) (*http.Response, error) {
	body, _ := io.ReadAll(r.Body)
	s.got, s.header = append(s.got, string(body)), r.Header
	status := http.StatusNoContent
	if len(s.statuses) > 0 {
		status, s.statuses = s.statuses[0], s.statuses[1:]
	}
	if status == 0 {
		return nil, errors.New("no answer from " + r.URL.String())
	}
	return &http.Response{StatusCode: status, Header: http.Header{"Location": {"/elsewhere"}}, Body: http.NoBody}, nil
}

func (s *server) start() *Hook {
	return Start(Target{"noc", "https://noc.invalid/hush-hush", "key"}, s, &s.counts, slog.New(slog.NewTextHandler(&s.log, nil)))
}

func TestMessagesGoInOrderAndAreTriedAgainIfThatCanHelp(t *testing.T) {
	for want, statuses := range map[string][]int{
		"ab, 0 failed": nil, "aaaab, 0 failed": {0, 503, 429}, "ab, 1 failed": {404}, "ab, 2 failed": {307, 302},
		"aaaaaaaaab, 1 failed": make([]int, maxAttempts),
	} {
		synctest.Test(t, func(t *testing.T) {
			s := &server{statuses: statuses}
			hook := s.start()
			hook.Send([]byte("a"))
			hook.Send([]byte("b"))
			time.Sleep(5 * time.Minute)
			hook.Close()
			if got := fmt.Sprintf("%s, %d failed", strings.Join(s.got, ""), s.counts.Failed.Load()); got != want || strings.Contains(s.log.String(), "hush") {
				t.Errorf("%s, want %s; the log: %s", got, want, &s.log)
			}
		})
	}
}

func TestAMessageIsSigned(t *testing.T) {
	s := &server{}
	synctest.Test(t, func(*testing.T) {
		hook := s.start()
		hook.Send([]byte("The quick brown fox jumps over the lazy dog"))
		hook.Close()
	})
	// printf MESSAGE | openssl dgst -sha256 -hmac key
	if got := s.header.Get("Roipd-Signature"); got != "sha256=f7bc83f430538424b13298e6aa6fb143ef4d59a14946175997479dbc2d1a3cd8" {
		t.Error(got)
	}
}

func TestTheOldestAreDroppedWhileAServerIsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &server{statuses: []int{503}}
		hook := s.start()
		for i := range 1 + 10 + maxQueued {
			hook.Send(fmt.Append(nil, i))
			synctest.Wait()
		}
		time.Sleep(time.Minute)
		hook.Close()
		if fmt.Sprint(s.got[:3]) != "[0 0 11]" || s.counts.Dropped.Load() != 10 || s.counts.Delivered.Load() != 1+maxQueued {
			t.Errorf("%v…, %d dropped", s.got[:3], s.counts.Dropped.Load())
		}
	})
}
