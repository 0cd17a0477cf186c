package sip

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

func target(t *testing.T, uri, password string) Target {
	parsed, err := ParseURI(uri)
	if err != nil {
		t.Fatal(err)
	}
	return Target{URI: parsed, User: "desk", Password: password}
}

func wantState(t *testing.T, k *Keeper, failure string) {
	t.Helper()
	synctest.Wait()
	if state := k.State(); state.IsUp != (failure == "") || !strings.Contains(fmt.Sprint(state.Failure), failure) {
		t.Fatalf("%+v, want %q", state, failure)
	}
}

func TestLink(t *testing.T) {
	for _, transport := range []string{"udp", "tcp"} {
		inBubble(t, "between two racks by "+transport, func(t *testing.T) {
			w := newWorld(t)
			near, far := w.rig("192.0.2.1", Packets), w.rig("192.0.2.2", Packets, func(s *Settings) { s.Digests = []Digest{SHA256} })
			k := near.Call(Link{Target: target(t, "sip:7@192.0.2.2;transport="+transport, "secret"), Name: "far", Group: near.line(), Formats: []codec.Format{codec.PCMU}, SRTP: true})
			wantState(t, k, "")
			time.Sleep(3 * time.Hour) // longer than a connection may be idle
			for _, ends := range [][2]*rig{{near, far}, {far, near}} {
				said := bridgetest.Numbered(1, 20)
				ends[0].transmit(bridge.CallInfo{Source: 42, Emergency: true}, said)
				if call := ends[1].heard.Only(); !bytes.Equal(call.Data(), bytes.Join(said, nil)) || call.Info.Source != 42 || !call.Info.Emergency {
					t.Errorf("heard %d frames from %+v", len(call.Bursts), call.Info)
				}
			}
			if call := near.wantCalls(1)[0]; !call.SRTP || time.Since(call.Started) < 3*time.Hour {
				t.Errorf("%+v", call)
			}
			far.Close()
			wantState(t, k, "hung up")
			time.Sleep(time.Hour)
			far = w.rig("192.0.2.2", Packets)
			time.Sleep(longestRetry)
			wantState(t, k, "")
			k.Stop()
			far.wantCalls(0)
		})
	}
	inBubble(t, "backs off", func(t *testing.T) {
		r := newWorld(t).rig("192.0.2.1", Vox)
		far := r.phone("192.0.2.2")
		k := r.Call(Link{Target: target(t, "sip:7@192.0.2.2", ""), Group: r.line(), Formats: allFormats})
		last := <-far.queue
		for _, seconds := range []int{1, 2, 4, 8, 16, 30, 30} {
			wait := time.Duration(seconds) * time.Second
			if ack := far.send(reply(string(last.data), "486 Busy\x1b Here", "")); !strings.HasPrefix(ack, "ACK ") {
				t.Fatalf("a refusal is followed by %q", ack)
			}
			wantState(t, k, "486 Busy? Here")
			next := <-far.queue
			if took := next.at.Sub(last.at); took > wait || took < wait*3/4 {
				t.Errorf("it tried again after %s, want about %s", took, wait)
			}
			last = next
		}
		far.send(reply(string(last.data), "180 Ringing", ""))
		if next := <-far.queue; !bytes.HasPrefix(next.data, []byte("CANCEL ")) || next.at.Sub(last.at) != transactionLife {
			t.Errorf("after ringing for %s: %s", next.at.Sub(last.at), next.data)
		}
	})
	inBubble(t, "tries a wrong password once each time", func(t *testing.T) {
		w := newWorld(t)
		near, far := w.rig("192.0.2.1", Vox), w.rig("192.0.2.2", Vox)
		if wantState(t, near.Call(Link{Target: target(t, "sip:7@192.0.2.2", "wrong"), Group: near.line(), Formats: allFormats}), "403"); far.failed != 1 {
			t.Errorf("%d failed logins", far.failed)
		}
	})
}

func TestTrunk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newWorld(t).rig("192.0.2.1", Packets)
		pbx, stranger := r.phone("192.0.2.2"), r.phone("192.0.2.3")
		k := r.Register(Trunk{Target: target(t, "sip:700@192.0.2.2", "secret"), Caller: &r.account, Number: "7", Expires: time.Minute})
		pbx.send(reply(string((<-pbx.queue).data), "423 Too Brief", "Min-Expires: 120\r\n"))
		second := pbx.send(reply(string((<-pbx.queue).data), "407 Proxy", "Proxy-Authenticate: Digest realm=\"pbx\", nonce=\"n\"\r\n"))
		if !strings.Contains(second, hashed(MD5, hashed(MD5, "desk", "pbx", "secret"), "n", hashed(MD5, "REGISTER", "sip:192.0.2.2"))) || !strings.Contains(second, "Expires: 120") {
			t.Fatalf("it registers with\n%s", second)
		}
		contact := submatch(`Contact: <(.*)>`, second)
		pbx.send(reply(second, "200 OK", "Contact: <sip:other@10.0.0.1>;expires=5, <"+contact+">;expires=80\r\n"))
		wantState(t, k, "")

		invite := func(p *phone, uri string) int {
			p.callID += "x"
			response := p.send(strings.Replace(p.write("INVITE", "700", "", p.offer(plainAudio)), "sip:700@rack", uri, 1))
			p.toTag = submatch(`\nTo: .*(;tag=\w+)`, response)
			p.send(p.write("ACK", "700", "", ""))
			p.toTag = ""
			return statusOf(response)
		}
		otherPort := &phone{socket: r.socket("192.0.2.2:5080"), rack: pbx.rack, callID: "other"}
		if got := [...]int{invite(pbx, "sip:700@rack"), invite(otherPort, contact), invite(otherPort, "sip:700@rack"), invite(stranger, contact)}; got != [...]int{200, 200, 401, 401} {
			t.Errorf("calls get %v", got)
		}
		r.wantCalls(2)
		r.seats[0](nil)
		r.seats[1](nil)
		pbx.send(reply(string(pbx.take()[0].data), "200 OK", ""))

		time.Sleep(time.Minute)
		sent := pbx.take()
		if len(sent) != 3 || string(sent[0].data) != "\r\n\r\n" || !bytes.HasPrefix(sent[2].data, []byte("REGISTER ")) {
			t.Fatalf("in a minute it has sent %d datagrams", len(sent))
		}
		pbx.send(reply(string(sent[2].data), "200 OK", ""))
		if k.Stop(); !strings.Contains(string((<-pbx.queue).data), "Expires: 0\r") {
			t.Error("it has not unregistered")
		}
	})
}

func TestAPBXMayAnswerAndCallFromAnotherAddressOfItsName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newWorld(t).rig("192.0.2.1", Packets)
		r.network.lookup = func(netip.Addr) link.Lookup {
			return func(context.Context, string) ([]netip.Addr, error) {
				return []netip.Addr{netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("192.0.2.3")}, nil
			}
		}
		first, second, stranger := r.phone("192.0.2.2"), r.phone("192.0.2.3"), r.phone("192.0.2.4")
		k := r.Register(Trunk{Target: target(t, "sip:700@pbx.example", "secret"), Caller: &r.account, Number: "7", Expires: time.Minute})
		accepted := reply(string((<-first.queue).data), "200 OK", "")
		if stranger.send(accepted); k.State().IsUp {
			t.Error("a stranger has answered for the PBX")
		}
		second.send(accepted)
		wantState(t, k, "")
		invite := func(p *phone) int { return statusOf(p.send(p.write("INVITE", "700", "", p.offer(plainAudio)))) }
		if got := [...]int{invite(stranger), invite(second)}; got != [...]int{401, 200} {
			t.Errorf("calls get %v", got)
		}
	})
}
