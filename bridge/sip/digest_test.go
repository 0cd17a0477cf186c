package sip

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestDigest(t *testing.T) {
	inBubble(t, "a nonce is for one host, for a while, and for each count once", func(t *testing.T) {
		r := newWorld(t).rig("192.0.2.1", Vox, func(s *Settings) { s.Digests = []Digest{SHA256, MD5} })
		p, thief := r.phone("192.0.2.2"), r.phone("192.0.2.3")
		challenge := p.send(p.write("OPTIONS", "7", "", ""))
		if first, second := strings.Index(challenge, "SHA-256"), strings.Index(challenge, "MD5"); first < 0 || second < first {
			t.Errorf("the challenge is\n%s", challenge)
		}
		nonce := nonceIn(challenge)
		for i, c := range []struct {
			from  *phone
			proof string
			wait  time.Duration
			want  int
		}{
			{p, proof(SHA256, "desk", "secret", nonce, "OPTIONS", "7", 1), 0, 200},
			{p, proof(SHA256, "desk", "secret", nonce, "OPTIONS", "7", 1), 0, 401},
			{p, proof(MD5, "desk", "secret", nonce, "OPTIONS", "7", 2), 0, 200},
			{thief, proof(MD5, "desk", "secret", nonce, "OPTIONS", "7", 3), 0, 401},
			{p, proof(MD5, "desk", "secret", nonce, "OPTIONS", "8", 3), 0, 401},
			{p, proof(MD5, "desk", "secret", "AAAA"+nonce[4:12]+"AAAAAA"+nonce[18:], "OPTIONS", "7", 3), 0, 401},
			{p, proof(MD5, "desk", "secret", nonce, "INVITE", "7", 3), 0, 403},
			{p, proof(MD5, "desk", "wrong", nonce, "OPTIONS", "7", 3), 0, 403},
			{p, proof(MD5, "nobody", "secret", nonce, "OPTIONS", "7", 3), 0, 403},
			{p, proof(MD5, "desk", "secret", nonce, "OPTIONS", "7", 3), nonceLife - time.Second, 200},
			{p, proof(MD5, "desk", "secret", nonce, "OPTIONS", "7", 4), time.Second, 401},
		} {
			time.Sleep(c.wait)
			request := c.from.write("OPTIONS", "7", c.proof, "")
			for range 2 { // the second is a retransmission
				if response := c.from.send(request); statusOf(response) != c.want || c.wait > 0 && c.want == 401 && !strings.Contains(response, "stale=true") {
					t.Errorf("case %d, want %d:\n%s", i, c.want, response)
				}
			}
		}
		if r.failed != 3 {
			t.Errorf("%d failed logins", r.failed)
		}
	})
	inBubble(t, "an algorithm that is not offered is not taken", func(t *testing.T) {
		p := newWorld(t).rig("192.0.2.1", Vox, func(s *Settings) { s.Digests = []Digest{SHA256} }).phone("192.0.2.2")
		p.want(401, "OPTIONS", "7", "", "")
	})
	inBubble(t, "a challenge is sent once", func(t *testing.T) {
		p := newWorld(t).rig("192.0.2.1", Vox).phone("192.0.2.2")
		p.send(p.write("INVITE", "7", "", p.offer(plainAudio)))
		if time.Sleep(time.Minute); len(p.take()) > 0 {
			t.Error("it was repeated")
		}
	})
}

func TestRegistrations(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newWorld(t).rig("192.0.2.1", Vox)
		p := r.phone("192.0.2.2")
		want := func(count int) {
			t.Helper()
			if synctest.Wait(); len(r.Registrations()) != count {
				t.Fatalf("%+v, want %d", r.Registrations(), count)
			}
		}
		if response := p.want(200, "REGISTER", "desk", "Contact: <sip:other@10.0.0.9>;expires=30\r\nExpires: 99999\r\n", ""); !strings.Contains(response, "<sip:desk@10.0.0.9>;expires=3600") {
			t.Errorf("the answer is\n%s", response)
		}
		want(2)
		time.Sleep(30 * time.Second)
		want(1)
		p.want(200, "REGISTER", "desk", "Expires: 0\r\n", "")
		want(0)
		for i := range 2 * maxBindings {
			p.want(200, "REGISTER", "desk", "Contact: <sip:"+strings.Repeat("x", i+1)+"@10.0.0.9>\r\n", "")
		}
		want(maxBindings)
		p.want(200, "REGISTER", "desk", "Contact: *\r\nExpires: 0\r\n", "")
		want(0)
		p.want(200, "REGISTER", "desk", "", "")
		r.revoke()
		want(0)
	})
}
