package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/md5"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/configs/password"
	"github.com/roipd/roipd/rack/api"
)

const sipPassword = "correct horse"

// sipAccount is a line of a config's accounts.
func sipAccount(name, keys string) string {
	return fmt.Sprintf("  - {name: %s, sip_digest: %q, %s}\n", name, password.Digest(name, sipPassword), keys)
}

// sipCertificate returns the files of a certificate for 127.0.0.1 that is its own authority.
func sipCertificate(tb testing.TB) (certificate, key string) {
	tb.Helper()
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(tb, err)
	template := &x509.Certificate{IPAddresses: []net.IP{{127, 0, 0, 1}}, NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true}
	template.Subject.CommonName = "rack"
	signed, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	check(tb, err)
	encoded, err := x509.MarshalPKCS8PrivateKey(private)
	check(tb, err)
	return writeFile(tb, "rack.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})),
		writeFile(tb, "rack.key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: encoded}))
}

// awaitSIP waits until a rack's SIP state meets a condition.
func (r *testRack) awaitSIP(rack, what string, condition func(api.SIP) bool) (state api.SIP) {
	r.tb.Helper()
	token := readFile(r.tb, filepath.Join(filepath.Dir(r.path), "data", rack, "token"))
	r.await(what, func() bool {
		var err error
		state, err = api.Client{URL: r.url, Token: strings.TrimSpace(string(token))}.SIP(contextOf(r.tb))
		return err == nil && condition(state)
	})
	return state
}

func sipCalls(count int) func(api.SIP) bool {
	return func(state api.SIP) bool { return len(state.Calls) == count }
}

// awaitAudited waits for a line of a rack's audit log that has all of the texts.
func (r *testRack) awaitAudited(rack string, texts ...string) {
	r.tb.Helper()
	r.await(fmt.Sprintf("%q in the audit log", texts), func() bool {
		log, _ := os.ReadFile(filepath.Join(filepath.Dir(r.path), "data", rack, "audit.jsonl")) // it may not be there yet
		for line := range strings.Lines(string(log)) {
			found := true
			for _, text := range texts {
				found = found && strings.Contains(line, text)
			}
			if found {
				return true
			}
		}
		return false
	})
}

// A deskPhone speaks SIP over UDP, and shares no code with the rack.
type deskPhone struct {
	*socket
	media          *socket
	rack           string
	name, password string
	// callID and toTag are those of its call, or of its next.
	callID, toTag string
	seq           int
}

func (r *testRack) phone(host, name string) *deskPhone {
	return &deskPhone{
		socket: openSocket(r.tb, host+":0"), media: openSocket(r.tb, host+":0"), rack: r.address("sip"),
		name: name, password: sipPassword, callID: rand.Text(),
	}
}

func submatch(pattern, text string) string {
	if match := regexp.MustCompile(pattern).FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}

func (p *deskPhone) write(method, user, headers, body string) (message, branch string) {
	if branch = "z9hG4bK" + rand.Text(); method != "ACK" {
		p.seq++
	}
	return fmt.Sprintf("%[1]s sip:%[2]s@rack SIP/2.0\r\nVia: SIP/2.0/UDP %[3]s;branch=%[4]s\r\nFrom: <sip:%[5]s@rack>;tag=a\r\nTo: <sip:%[2]s@rack>%[6]s\r\n"+
		"Call-ID: %[7]s\r\nCSeq: %[8]d %[1]s\r\nContact: <sip:%[5]s@%[3]s>\r\n%[9]sContent-Length: %[10]d\r\n\r\n%[11]s",
		method, user, p.addr(), branch, p.name, p.toTag, p.callID, p.seq, headers, len(body), body), branch
}

// try sends a request until it is answered.
func (p *deskPhone) try(method, user, headers, body string) (status int, response string) {
	p.tb.Helper()
	message, branch := p.write(method, user, headers, body)
	var sent time.Time
	eventually(p.tb, "the answer to "+method, func() bool {
		if time.Since(sent) > 500*time.Millisecond {
			p.send(p.rack, []byte(message))
			sent = time.Now()
			time.Sleep(2 * time.Millisecond)
		}
		for _, d := range opening(p.datagrams(), "SIP/2.0 ") {
			if strings.Contains(string(d.data), branch) {
				response = string(d.data)
			}
		}
		return response != ""
	})
	status, _ = strconv.Atoi(response[8:11])
	return status, response
}

// request answers a challenge, if the phone has a password.
func (p *deskPhone) request(method, user, headers, body string) (status int, response string) {
	p.tb.Helper()
	if status, response = p.try(method, user, headers, body); status != 401 || p.password == "" {
		return status, response
	}
	hash := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
	nonce, uri := submatch(`nonce="(.*?)"`, response), "sip:"+user+"@rack"
	proof := hash(hash(p.name, "roipd", p.password), nonce, "00000001", "c", "auth", hash(method, uri))
	return p.try(method, user, headers+fmt.Sprintf("Authorization: Digest username=%q, realm=\"roipd\", nonce=%q, uri=%q, response=%q, qop=auth, nc=00000001, cnonce=\"c\"\r\n",
		p.name, nonce, uri, proof), body)
}

// dial returns the status, and where the rack takes the call's RTP.
func (p *deskPhone) dial(number string) (status int, media string) {
	p.tb.Helper()
	status, response := p.request("INVITE", number, "Content-Type: application/sdp\r\n", fmt.Sprintf(
		"v=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %[2]d RTP/AVP 0\r\na=rtcp-mux\r\n", p.addr().Addr(), p.media.addr().Port()))
	if status == 200 {
		p.toTag = submatch(`\nTo: .*(;tag=\w+)`, response)
		ack, _ := p.write("ACK", number, "", "")
		p.send(p.rack, []byte(ack))
	}
	return status, "127.0.0.1:" + submatch(`m=audio (\d+)`, response)
}

func (p *deskPhone) connect(number string) (media string) {
	p.tb.Helper()
	status, media := p.dial(number)
	if status != 200 {
		p.tb.Fatalf("%s dialled %s: %d", p.name, number, status)
	}
	return media
}

func (p *deskPhone) awaitBye() {
	p.tb.Helper()
	eventually(p.tb, "a BYE for "+p.name, func() bool { return len(opening(p.datagrams(), "BYE ")) > 0 })
}
