package certificate

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestADiskThatHangsDelaysOneHandshakeAndRaisesTrouble(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const year = 365 * 24 * time.Hour
		start, results := time.Now(), make(chan error, 1)
		results <- nil
		s, err := Open(func() (tls.Certificate, error) {
			err := <-results
			return tls.Certificate{Leaf: &x509.Certificate{NotAfter: time.Now().Add(year)}}, err
		}, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		wantTrouble := func(text string) {
			t.Helper()
			if got := s.Trouble(); (got == nil) != (text == "") || got != nil && !strings.Contains(got.Error(), text) {
				t.Errorf("the trouble is %v, want %q", got, text)
			}
		}
		first := s.Current()
		time.Sleep(rereadAfter)
		for range 100 {
			if s.Current() != first {
				t.Fatal("the old certificate is not in use")
			}
		}
		if waited := time.Since(start) - rereadAfter; waited != patience {
			t.Errorf("100 handshakes waited %s", waited)
		}
		time.Sleep(slowTime)
		wantTrouble("has taken over")

		results <- errors.New("half a renewal")
		synctest.Wait()
		results <- errors.New("half a renewal")
		wantTrouble("half a renewal")
		time.Sleep(rereadAfter)
		results <- nil
		if s.Current() == first {
			t.Error("the first handshake after the renewal got the old certificate")
		}
		wantTrouble("")
	})
}
