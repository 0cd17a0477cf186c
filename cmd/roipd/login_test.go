package main

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/roipd/roipd/rack/api"
)

func TestAnAccountFromThePasswordCommandLogsIn(t *testing.T) {
	t.Parallel()
	typing := func(text string) launch { return launch{stdin: strings.NewReader(text)} }
	line := typing("\uFEFFlong enough\r\n").start(t, "password", "desk").succeed()
	r := startRack(t, oneRack+"accounts:\n  - name: desk\n    role: viewer\n    "+strings.ReplaceAll(line, "$", `\x24`))
	token := strings.TrimSpace(typing("long enough\n").start(t, "login", "Desk", "--url", r.url).succeed())
	desk := launch{env: []string{"ROIPD_TOKEN=" + token}}
	desk.start(t, "status", "--url", r.url).succeed()
	for wanted, p := range map[string]*process{
		"needs the role supervisor":     desk.start(t, "drain", "north", "--url", r.url),
		"name or the password is wrong": typing("long enougH\n").start(t, "login", "desk", "--url", r.url),
		"at least 8 characters":         typing("short\n").start(t, "password", "desk"),
	} {
		if p.wait() != 1 || !strings.Contains(p.stderr.String(), wanted) {
			t.Errorf("%v: %d %q, want %q", p.command.Args, p.wait(), p.stderr.String(), wanted)
		}
	}
	r.awaitAudited("north", `"action":"login"`, `"by":"desk"`)
	r.awaitAudited("north", `"action":"refusal"`, "a wrong password")
	if log := r.stderr.String(); strings.Contains(log, "long enoug") || strings.Contains(log, token) {
		t.Error("a secret is in the log")
	}
}

func TestGuessingIsSlowedAndLocksNobodyElseOut(t *testing.T) {
	t.Parallel()
	r := startRack(t, oneRack+"accounts:\n"+loginAccount("desk", "role: viewer"))
	for tries, status := 0, 0; status != http.StatusTooManyRequests; tries++ {
		if _, status = r.tryLogin("desk", "a guess"); status == http.StatusOK || tries > 10 {
			t.Fatalf("guess %d got %d", tries, status)
		}
	}
	r.client.Transport = &http.Transport{DialContext: (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IP{127, 0, 0, 2}}}).DialContext}
	r.logIn("desk")
}

func TestARevokedAccountIsCutOffAtOnce(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		site := oneRack + "talkgroups: [{id: 1}]\naccounts:\n" + loginAccount("stays", "role: viewer")
		r := startRack(t, site+loginAccount("goes", "role: dispatcher"))
		stays, goes, leaves := r.logIn("stays"), r.logIn("goes"), r.logIn("stays")
		listener, talker, leaver := stays.headset(1), goes.headset(1), leaves.headset(1)
		_, streamEnded := goes.follow()
		leaves.want(http.StatusNoContent, "DELETE session", "")
		r.awaitClosed("the audio of who has logged out", leaver.ended)
		leaves.want(http.StatusUnauthorized, "GET status", "")

		talker.order(`{"ptt": true}`, "granted")
		r.write(site + loginAccount("goes", "role: dispatcher, disabled: true"))
		r.reload()
		r.awaitClosed("the events", streamEnded)
		r.awaitClosed("the audio", talker.ended)
		goes.want(http.StatusUnauthorized, "GET status", "")
		if _, status := r.tryLogin("goes", loginPassword); status != http.StatusUnauthorized {
			t.Errorf("its login got %d", status)
		}
		listener.order(`{"ptt": true}`, `"denied","reason":"role"`)
		check(t, listener.conn.Write(t.Context(), websocket.MessageBinary, make([]byte, 7)))
		r.awaitClosed("a socket that sends half a frame", listener.ended)
	})
}

func TestTheCertificateIsRenewedWithoutASignal(t *testing.T) {
	t.Parallel()
	certificate, key := sipCertificate(t)
	s := newSite(t, "version: 1\nracks: [{name: north, http: $http, tls: {certificate: "+certificate+", key: "+key+"}}]\n")
	p := startRoipd(t, "run", "-c", s.path)
	serves := func(text []byte) func() bool {
		block, _ := pem.Decode(text)
		parsed, err := x509.ParseCertificate(block.Bytes)
		check(t, err)
		roots := x509.NewCertPool()
		roots.AddCert(parsed)
		return func() bool {
			conn, err := tls.Dial("tcp", s.address("http"), &tls.Config{RootCAs: roots})
			return err == nil && conn.Close() == nil
		}
	}
	servesFirst := serves(readFile(t, certificate))
	p.await("the first certificate", servesFirst)
	if status, _ := (&testRack{url: "http://" + s.address("http")}).get("/healthz"); status == http.StatusOK {
		t.Error("it answers without TLS")
	}

	nextCertificate, nextKey := sipCertificate(t)
	check(t, os.Rename(nextKey, key)) // half a renewal
	p.await("a warning", func() bool { return servesFirst() && strings.Contains(p.stderr.String(), "the old one stays in use") })
	check(t, os.Rename(nextCertificate, certificate))
	p.await("the second certificate", serves(readFile(t, certificate)))
	if !hasAlarm(s.status("north"), api.CertificateFailing) {
		t.Error("a certificate with an hour left raises no alarm")
	}
}
