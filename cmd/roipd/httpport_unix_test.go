//go:build unix

package main

import (
	"crypto/tls"
	"net"
	"net/http"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/roipd/roipd/rack/api"
)

func TestIdleStrangersBlockNobody(t *testing.T) {
	t.Parallel()
	r := startRack(t, oneRack+"talkgroups: [{id: 1}]\naccounts:\n"+loginAccount("desk", "role: dispatcher"))
	desk := r.logIn("desk").headset(1)
	for range 1100 {
		conn, err := net.Dial("tcp", r.address("http"))
		check(t, err)
		defer conn.Close() //nolint:errcheck // the rack closes most of them
	}
	if status, body := r.get("/readyz"); status != http.StatusOK {
		t.Errorf("/readyz: %d %s", status, body)
	}
	// They were closed to make room, and not by waiting for them to time out.
	if closed := r.metric("roipd_http_connections_dropped_total", "reason=closed"); closed < 900 {
		t.Fatalf("%v connections were closed", closed)
	}
	r.awaitLog("too many connections")
	r.status("north")
	desk.order(`{"ptt": true}`, "granted")
}

func TestACertificateFileThatHangsBlocksNobody(t *testing.T) {
	t.Parallel()
	certificate, key := sipCertificate(t)
	s := newSite(t, "version: 1\nracks: [{name: north, http: $http, tls: {certificate: "+certificate+", key: "+key+"}}]\n")
	p := startRoipd(t, "run", "-c", s.path)
	p.awaitLog("rack ready")
	client := s.apiClient("north")
	client.URL, client.TLS = "https://"+s.address("http"), &tls.Config{InsecureSkipVerify: true}
	check(t, syscall.Mkfifo(key+".pipe", 0o600)) // opening it never returns
	check(t, os.Rename(key+".pipe", key))
	p.await("the alarm", func() bool {
		time.Sleep(200 * time.Millisecond) // each look is a handshake
		status, err := client.Status(t.Context())
		check(t, err)
		return len(status.Alarms) == 1 && status.Alarms[0] == api.Alarm{
			Kind: api.CertificateFailing, Text: "the certificate of rack north needs renewing: reading its files has taken over 5s",
		}
	})
}
