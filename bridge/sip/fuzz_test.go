package sip

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/roipd/roipd/bridge/internal/secure"
)

var fullAudio = "m=audio 4000 RTP/SAVP 96 8 101\na=rtpmap:96 opus/48000/2\na=rtpmap:101 telephone-event/8000\na=rtcp:4005\na=rtcp-mux\na=ptime:40\na=sendonly\n" +
	"a=extmap:" + tagMap + "\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:" + strings.Repeat("A", 40) + "|2^31\nm=video 1 RTP/AVP 31\nm=application 4010 udp MCPTT"

// Whatever is taken as an offer gets an answer that says the same.
func FuzzOffer(f *testing.F) {
	f.Add(session("192.0.2.2", plainAudio))
	f.Add(session("192.0.2.2", fullAudio))
	f.Fuzz(func(t *testing.T, body string) {
		offer, err := parseStream([]byte(body), allFormats, false)
		if err != nil {
			return
		}
		d := description{address: at("192.0.2.1:5000"), mayTalk: true, key: secure.NewKey(offer.key.Suite)}
		answer, err := parseStream(d.answer(&offer), allFormats, false)
		if err != nil || answer.payload != offer.payload || len(answer.lines) != len(offer.lines) || answer.key.Suite != offer.key.Suite {
			t.Errorf("the answer is %+v: %v\n%s", answer, err, d.answer(&offer))
		}
	})
}

// A message may log in with $proof, and name a call that is up with $tag.
func FuzzMessage(f *testing.F) {
	for _, tag := range []string{"", "$tag"} {
		p := &phone{callID: "192.0.2.2", toTag: tag, seq: 10, branch: 10}
		f.Add(p.write("INVITE", "7", "$proof", session("192.0.2.2", fullAudio)))
		f.Add(p.write("INFO", "7", "$proofContent-Type: application/dtmf-relay\r\n", "Signal=*\r\n"))
		f.Add(p.write("REGISTER", "desk", "$proofExpires: 5\r\nContact: *\r\n", ""))
		f.Add(p.write("CANCEL", "7", "Record-Route: <sip:a;lr>\r\n"+proof(SHA256, "a", "b", "c", "d", "7", 1), ""))
		f.Add(reply(p.write("BYE", "7", "", ""), "200 OK", ""))
	}
	f.Fuzz(func(t *testing.T, message string) {
		synctest.Test(t, func(t *testing.T) {
			r := newWorld(t).rig("192.0.2.1", DTMF)
			p := r.phone("192.0.2.2")
			nonce := nonceIn(p.send(p.write("OPTIONS", "7", "", "")))
			p.dial(p.offer(plainAudio))
			login := proof(MD5, "desk", "secret", nonce, submatch(`^([A-Z]+)`, message), submatch(`^\w+ sip:(\w+)@`, message), 1)
			sent := strings.NewReplacer("$proof", login, "$tag", p.toTag).Replace(message)
			if response := p.send(sent); sent == message && statusOf(response) == 200 && !strings.Contains(response, " CANCEL\r\n") && !strings.Contains(message, "z9hG4bK3") {
				t.Errorf("a stranger is answered with\n%s", response)
			}
			r.connectFrom("192.0.2.2").send(sent)
		})
	})
}

func FuzzURI(f *testing.F) {
	for _, seed := range []string{"sip:100@192.0.2.7", "sips:a.b@bridge.example:5061", "sip:[2001:db8::1]:5060;transport=TCP", "sip:a:b@c", "sip:[0:]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if uri, err := ParseURI(text); err == nil {
			if again, err := ParseURI(uri.String()); again != uri || err != nil {
				t.Errorf("%+v is written %s, which is %+v: %v", uri, uri, again, err)
			}
		}
	})
}
