package fne

import (
	"bytes"
	"context"
	"crypto/aes"
	"encoding/hex"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func nak(reason byte) []byte { return []byte{11: reason} }

func TestEnvelopeIsThatOfRealTraffic(t *testing.T) {
	e := envelope{opcode: opLogin, timestamp: 0xD08DD200, origin: ourID, stream: 0xE538B180, message: []byte("RPTL\x00\x89\x55\x09")}
	if got := hex.EncodeToString(e.appendTo(nil)); got != "90560000d08dd2000089550900fe0004b6b560ffe538b18000895509000000085250544c00895509" {
		t.Error(got)
	}
}

func TestLoginPingAndLeave(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, modes[0], Options{Identity: `a"b`, Conventional: true})
		r.say(opAck, saltAck[:9])
		r.say(opAck, saltAck)
		r.say(opAck, saltAck)
		r.say(opAck, make([]byte, 10))
		if r.module.Status().Up {
			t.Error("a short or repeated ack counted as a step")
		}
		r.say(opAck, make([]byte, 11))
		for range 10 {
			time.Sleep(pingInterval + time.Millisecond)
			r.say(opPong, make([]byte, 14))
		}
		r.module.Close()
		time.Sleep(time.Minute)
		sent := r.open(t, r.port.Take())
		if len(sent) != 14 || sent[3].opcode != opPing || sent[13].opcode != opLeave || sent[0].stream != sent[2].stream {
			t.Fatalf("%+v", sent)
		}
		if got := hex.EncodeToString(sent[1].message[8:]); got != "c12515e613080a3a14dd16f0e7c6ab96cca3544566360e9551e8fe6b007c2b02" {
			t.Errorf("the digest is %s", got)
		}
		if got := string(sent[2].message[8:]); got != `{"identity":"a\"b","software":"roipd","conventionalPeer":true}` {
			t.Errorf("the configuration is %s", got)
		}
	})
}

func TestLostLoginsAreMadeAgain(t *testing.T) {
	for name, c := range map[string]struct {
		lose   func(r *rig)
		reason string
	}{
		"nak":     {func(r *rig) { r.say(opNak, nak(6)) }, "connection reset"},
		"closing": {func(r *rig) { r.say(opClosing, []byte{0}) }, "closing down"},
		"silence": {func(*rig) { time.Sleep(4*pingInterval + time.Millisecond) }, "does not answer"},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, modes[0], Options{}).login()
			r.say(opPong, make([]byte, 14))
			r.say(opNak, nak(modeDisabled))
			if !r.module.Status().Up {
				t.Fatal("a refused message cost the login")
			}
			c.lose(r)
			if got := r.module.Status(); got.Up || !strings.Contains(got.Reason, c.reason) {
				t.Errorf("%s: %+v", name, got)
			}
			r.port.Take()
			r.Say(bridge.CallInfo{}, codec.IMBE, speech(modes[0])[:11*55])
			if sent := r.open(t, r.port.Take()); len(sent) != 1 || sent[0].opcode != opLogin || !r.login().module.Status().Up {
				t.Errorf("%s: %+v", name, sent)
			}
		})
	}
}

func TestRetriesBackOffAndFollowTheName(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lookups atomic.Uint32
		remote, err := link.NewRemote("fne.example:41100", func(context.Context, string) ([]netip.Addr, error) {
			time.Sleep(100 * time.Millisecond)
			return []netip.Addr{netip.AddrFrom4([4]byte{192, 0, 2, byte(lookups.Add(1))})}, nil
		}, slog.New(slog.DiscardHandler))
		if err != nil {
			t.Fatal(err)
		}
		defer remote.Close()
		r := newRig(t, modes[0], Options{Remote: remote})
		time.Sleep(time.Hour)
		sent := r.port.Take()
		if len(sent) < 510 || len(sent) > 520 || sent[0].To == sent[1].To || sent[1].Time.Sub(sent[0].Time) > 3*time.Second {
			t.Errorf("%d logins: %v", len(sent), sent[:2])
		}
	})
}

func TestRefusalIsReportedWithoutSecrets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		r := newRig(t, modes[0], Options{})
		r.env.Monitor.Log = slog.New(slog.NewTextHandler(&log, nil))
		r.module.(*module).session.log = r.env.Monitor.Log
		logins := 0
		for range 600 {
			if len(r.port.Take()) > 0 {
				logins++
				r.say(opAck, saltAck)
				r.say(opNak, nak(3))
				r.port.Take()
			}
			time.Sleep(time.Second + time.Millisecond)
		}
		text := log.String()
		if logins < 30 || logins > 50 || strings.Count(text, "wrong password") != 1 || strings.Contains(text, password) {
			t.Errorf("%d logins; log: %s", logins, text)
		}
	})
}

func TestUnlistedLegIsReportedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		r := newRig(t, modes[0], Options{}).login()
		r.env.Monitor.Log = slog.New(slog.NewTextHandler(&log, nil))
		r.say(opActiveGroups, []byte{9: 1, 12: 0x10, 0x05, 1})
		listed := log.Len()
		r.say(opActiveGroups, []byte{9: 1, 12: 0x10, 0x06, 1})
		r.say(opActiveGroups, []byte{9: 0})
		r.say(opActiveGroups, []byte{9: 200})
		if listed != 0 || strings.Count(log.String(), "tg=4101") != 1 || r.env.Monitor.Dropped(link.Short) != 1 {
			t.Error(log.String())
		}
	})
}

func TestEncryptedLink(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		key := &Key{1, 2, 3}
		r := newRig(t, modes[0], Options{Key: key})
		block, _ := aes.NewCipher(key[:])
		login := r.port.Take()[0].Data
		for i := 2; i < len(login); i += aes.BlockSize {
			block.Decrypt(login[i:], login[i:])
		}
		if len(login) != 50 || string(login[:4]) != "\xC0\xFE\x90\x56" || string(login[34:]) != "RPTL\x00\x89\x55\x09\x00\x00\x00\x00\x00\x00\x00\x00" {
			t.Fatalf("%x", login)
		}
		r.login()
		for _, key := range []*Key{nil, {9}, key} {
			r.play(callOf(t, modes[0], bridge.CallInfo{Source: 7}, Options{Key: key}))
		}
		settle()
		if r.OnlyReport().Frames != spoken || r.env.Monitor.Dropped(link.Unauthenticated) != 18 {
			t.Errorf("dropped %v", lmrtest.Drops(r.env.Monitor))
		}
	})
}

func TestNewCallsignIsToldWhenNoCallIsUnderWay(t *testing.T) {
	inEveryMode(t, func(t *testing.T, address lmr.Address) {
		r := newRig(t, address, Options{}).login()
		(&settings{Callsign: "NEW", Conventional: true}).Reload(r.module, lmr.Setup{})
		r.Say(bridge.CallInfo{Source: 1}, address.Format, lmrtest.Frames(address.Format, 550))
		r.say(opPong, make([]byte, 14))
		if isLeave := func(e envelope) bool { return e.opcode == opLeave }; slices.ContainsFunc(r.open(t, r.port.Take()), isLeave) {
			t.Fatal("it left in the middle of a call")
		}
		time.Sleep(2 * pingInterval)
		r.say(opAck, saltAck)
		r.say(opAck, make([]byte, 10))
		r.say(opAck, make([]byte, 11))
		time.Sleep(2*pingInterval + time.Millisecond)
		sent := r.open(t, r.port.Take())
		sent = sent[max(len(sent)-6, 0):]
		if sent[0].opcode != opLeave || !strings.Contains(string(sent[3].message), `"NEW","software":"roipd","conventionalPeer":true`) ||
			sent[5].opcode != opPing || !r.module.Status().Up {
			t.Errorf("%+v", sent)
		}
	})
}
