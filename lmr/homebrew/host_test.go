package homebrew

import (
	"bytes"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
)

func newHostSite(t *testing.T, options HostOptions) *site {
	return newSite(t, func(env lmr.Env) lmr.Module { return NewHost(env, options) })
}

func (e *end) announce(slots byte) string {
	body := make([]byte, hostConfigSize-len(tagHostConfig)-idSize)
	body[hostConfigSlots] = slots
	return string(e.tell(message{tagHostConfig, e.id, body}.appendTo(nil)))
}

func TestHostIsWhoeverAnnouncesItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newHostSite(t, HostOptions{})
		group := s.leg(fire)
		first, second, outsider := s.end(1), s.end(2), s.end(3)
		outsider.addr = netip.MustParseAddrPort("192.0.2.1:62032")
		if outsider.announce(bothSlots) != "" || s.Status().Up {
			t.Error("a host that is not allowed got in")
		}
		if first.announce(bothSlots) != "DMRP" || second.announce(bothSlots) != "" || !s.Status().Up {
			t.Errorf("status %+v", s.Status())
		}
		first.play(over(1001, fire, 6).Packets())
		second.transmit(over(2002, fire, 6).Packets()[0])
		say(group, 6)
		if first.wantCalls(1, 91)[0].Call().Source != 7000 || group.Reports()[0].Source != 1001 {
			t.Error("a call was lost")
		}
		s.wantDrops(map[link.Reason]uint64{link.NotAllowed: 1, link.Busy: 2})

		time.Sleep(hostLife)
		if s.Status().Up || second.announce(simplex) != "DMRP" {
			t.Error("the silent host kept its place")
		}
		say(group, 6)
		second.wantCalls(2, 91)
		first.wantCalls(1, 91)
	})
}

func TestHostIsHeardBeforeItAnnouncesItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newHostSite(t, HostOptions{})
		group, h := s.leg(fire), s.end(1)
		listener := group.Record(codec.AMBE)
		h.play(over(1001, fire, 6).Packets())
		say(group, 6)
		if h.wantCalls(1, 91); !bytes.Equal(listener.Calls()[0].Data, dmrtest.Voice(6)) {
			t.Error("its call was lost")
		}
	})
}

func TestFixedHostGetsCallsUnheard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		addr := netip.MustParseAddrPort("127.0.0.1:62032")
		s := newHostSite(t, HostOptions{Host: link.FixedRemote(addr)})
		say(s.leg(fire), 6)
		if (&end{s, 0, addr}).wantCalls(1, 91); s.Status().Up {
			t.Error("up, though nothing has been heard")
		}
	})
}

func TestHostMayKeepItsLinkAliveWithDMRP(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newHostSite(t, HostOptions{})
		group, h, second := s.leg(fire), s.end(1), s.end(2)
		for range 6 {
			if string(h.tell([]byte("DMRP"))) != "DMRP" || h.tell([]byte("DMRP")) != nil {
				t.Fatal("a keepalive must be answered, and the answer to that must not")
			}
			time.Sleep(hostInterval)
		}
		second.tell([]byte("DMRP"))
		h.play(over(1001, fire, 6).Packets())
		say(group, 6)
		if h.wantCalls(1, 91); !s.Status().Up {
			t.Errorf("status %+v", s.Status())
		}
		s.wantDrops(map[link.Reason]uint64{link.Busy: 1})
	})
}
