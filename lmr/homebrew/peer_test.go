package homebrew

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

const peerID = 62031

var masterAddr = netip.MustParseAddrPort("127.0.0.1:62031")

// newPeerSite returns the master's end of a new peer.
func newPeerSite(t *testing.T, login Login) *end {
	e := newSite(t, func(env lmr.Env) lmr.Module {
		return NewPeer(env, PeerOptions{Login: login, Master: link.FixedRemote(masterAddr)})
	}).end(dmrstream.Station(login.ID))
	e.addr = masterAddr
	return e
}

// admit plays the master's part up to the configuration, and returns that.
func (e *end) admit() []byte {
	e.Helper()
	challenge := salt{1, 2, 3, 4}
	proof := challenge.proof(password)
	key := e.tell(message{tagAck, challenge.asID(), []byte("more")}.appendTo(nil))
	if !bytes.Equal(key, message{tagKey, e.id, proof[:]}.appendTo(nil)) {
		e.Fatalf("the salt was answered with %q", key)
	}
	config := e.tell(message{tag: tagAck, id: e.id}.appendTo(nil))
	e.ask(tagAck, nil)
	return config
}

// timeline lists the messages of a tag by the second in which they were sent.
func timeline(sent []lmrtest.Sent, t tag) (seconds []int) {
	for _, s := range sent {
		if t.opens(s.Data) {
			seconds = append(seconds, int(s.Time.Sub(sent[0].Time)/time.Second))
		}
	}
	return seconds
}

func TestPeerLogsInAndCarriesCallsBothWays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newPeerSite(t, Login{Password: password, Options: "TS1=91", Identity: Identity{
			ID: peerID, Callsign: "N0CALL", ReceiveHz: 430500000, TransmitHz: 4e9, PowerWatts: 8,
			Latitude: 12.3456, Longitude: -165.43209, HeightMetres: 30, Location: "Höhe " + strings.Repeat("x", 30),
		}})
		group := m.leg(fire)
		listener := group.Record(codec.AMBE)
		m.transmit(over(1001, fire, 1).Packets()[0])
		config := m.admit()
		want := "N0CALL  430500000999999999080112.34560-165.4320030H?he xxxxxxxxxxxxxxx" + strings.Repeat(" ", 19) + "3"
		if len(config) != configSize || !strings.HasPrefix(string(config[8:]), want) {
			t.Errorf("configuration %q", config)
		}
		if last := m.sent()[len(m.sent())-1].Data; !bytes.HasSuffix(last, []byte("TS1=91")) || m.Status().Up {
			t.Errorf("options %q, status %+v", last, m.Status())
		}
		m.ask(tagAck, nil)
		m.end(9).play(over(666, fire, 1).Packets())
		(&end{m.site, 12345, masterAddr}).play(over(1001, fire, 6).Packets())
		say(group, 6)
		if !bytes.Equal(m.wantCalls(1, 91)[0].Frames(), dmrtest.Voice(6)) || listener.Calls()[0].Source != 1001 {
			t.Error("a call was lost")
		}
		m.wantDrops(map[link.Reason]uint64{link.Unauthenticated: 1, link.NotAllowed: 3})
		m.Close()
		if last := m.sent()[len(m.sent())-1].Data; !tagLeave.opens(last) {
			t.Errorf("the last word was %q", last)
		}
	})
}

func TestPeerBacksOffAndNeverGivesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newPeerSite(t, Login{Identity: Identity{ID: peerID}})
		for range 130 {
			m.ask(tagRefuse, nil)
			time.Sleep(time.Second)
			synctest.Wait()
		}
		if got := timeline(m.sent(), tagLogin); !slices.Equal(got, []int{0, 1, 3, 7, 15, 31, 61, 91, 121}) {
			t.Errorf("logins at %v s", got)
		}
		if status := m.Status(); status.Up || !strings.Contains(status.Reason, "refused this ID") {
			t.Errorf("status %+v", status)
		}
	})
}

func TestPeerNoticesThatTheMasterHasGone(t *testing.T) {
	for loss, within := range map[tag]time.Duration{tagClose: time.Second, tagRefuse: time.Second, "": 26 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			m := newPeerSite(t, Login{Identity: Identity{ID: peerID}, Password: password})
			m.admit()
			for range 20 {
				time.Sleep(pingInterval)
				synctest.Wait()
				m.ask(tagPong, nil)
			}
			if !m.Status().Up || len(timeline(m.sent(), tagPing)) != 20 {
				t.Fatalf("status %+v after pings at %v", m.Status(), timeline(m.sent(), tagPing))
			}
			m.ask(loss, nil)
			time.Sleep(within + time.Millisecond)
			if logins := len(timeline(m.sent(), tagLogin)); m.Status().Up || logins < 2 || logins > 2 && loss != "" {
				t.Fatalf("after %q: status %+v, logins at %v", loss, m.Status(), timeline(m.sent(), tagLogin))
			}
			if m.admit(); !m.Status().Up {
				t.Errorf("after %q: status %+v", loss, m.Status())
			}
		})
	}
}

func TestPeerGoesOnWhenOptionsAreNeverAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newPeerSite(t, Login{Identity: Identity{ID: peerID}, Password: password, Options: "TS1=91"})
		m.admit()
		time.Sleep(stepTries*stepInterval + time.Millisecond)
		if !m.Status().Up {
			t.Errorf("status %+v", m.Status())
		}
	})
}

func TestPeerLooksTheMasterUpAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lookups atomic.Int32
		s := newSite(t, func(env lmr.Env) lmr.Module {
			remote, err := link.NewRemote("master.invalid:62031", func(context.Context, string) ([]netip.Addr, error) {
				return []netip.Addr{netip.MustParseAddr(fmt.Sprint("127.0.0.", lookups.Add(1)))}, nil
			}, env.Monitor.Log)
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(remote.Close)
			synctest.Wait()
			return NewPeer(env, PeerOptions{Login: Login{Identity: Identity{ID: peerID}}, Master: remote})
		})
		time.Sleep(8 * time.Second)
		if sent := s.sent(); sent[0].To != masterAddr || sent[len(sent)-1].To.String() != "127.0.0.2:62031" {
			t.Errorf("sent %+v", sent)
		}
	})
}

type channelTap chan []byte

func (c channelTap) Receive(datagram []byte, _ time.Time) { c <- slices.Clone(datagram) }

func TestSimulatedRepeatersOnRealSockets(t *testing.T) {
	env := lmrtest.EnvWith(nil)
	port, err := link.Listen(netip.MustParseAddrPort("127.0.0.1:0"), env.Monitor)
	if err != nil {
		t.Fatal(err)
	}
	defer port.Close()
	dial := func(ctx context.Context, id uint32, password string, heard lmr.Tap) (*Repeater, error) {
		return DialRepeater(ctx, port.Addr(), RepeaterOptions{Login{Identity: Identity{ID: id}, Password: password}, heard})
	}
	expired, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := dial(expired, 9, password, nil); !errors.Is(err, ErrNoAnswer) {
		t.Errorf("with no master: %v", err)
	}

	env.Port = port
	m := NewMaster(env, MasterOptions{Password: password})
	defer m.Close()
	port.Serve(maxDatagram, m.Receive)
	lmrtest.NewGroup(t).Attach(m, lmr.Leg{Address: fire})
	if _, err := dial(t.Context(), 1, "guess", nil); !errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), "password") {
		t.Errorf("with a wrong password: %v", err)
	}
	heard := make(channelTap, 16)
	listener, listenErr := dial(t.Context(), 1, password, heard)
	talker, talkErr := dial(t.Context(), 2, password, nil)
	if err := errors.Join(listenErr, talkErr); err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	for _, p := range over(1001, fire, 6).Packets() {
		if err := talker.Send(dmrtest.Datagram(p)); err != nil {
			t.Fatal(err)
		}
		select {
		case got := <-heard:
			if !bytes.Contains(got, p.Burst[:]) {
				t.Errorf("packet %d came back as %x", p.Sequence, got)
			}
		case <-time.After(10 * time.Second):
			t.Fatalf("packet %d was not repeated", p.Sequence)
		}
	}
	talker.Close()
	if talker.Send([]byte("RPTL")) == nil || talker.Send(dmrtest.Datagram(dmrstream.Packet{})) == nil {
		t.Error("it sent what is not voice, or after Close")
	}
}

// XLX puts an ID only into MSTPONG, and there the wrong way round.
func TestPeerTakesAnswersWithNoID(t *testing.T) {
	for word, reason := range map[tag]string{tagRefuse: "refused a ping", tagClose: "closed the link"} {
		synctest.Test(t, func(t *testing.T) {
			m := newPeerSite(t, Login{Identity: Identity{ID: peerID}, Options: "XLX=4001"})
			if m.tell([]byte(tagAck)) != nil {
				t.Error("an answer with no salt was taken for a challenge")
			}
			m.tell([]byte("RPTACKsalt"))
			for range 3 {
				m.tell([]byte(tagAck))
			}
			if m.tell([]byte("MSTPONG\x4f\xf2\x00\x00")); !m.Status().Up {
				t.Fatalf("status %+v", m.Status())
			}
			if m.tell([]byte(word)); !strings.Contains(m.Status().Reason, reason) {
				t.Errorf("after %s: status %+v", word, m.Status())
			}
		})
	}
}

func TestPeerSendsFrequenciesAndSaysWhatAMasterMayDislike(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newPeerSite(t, Login{Identity: Identity{ID: peerID}, Password: password})
		if about := aboutRepeater(m.admit()[8:]); about.ReceiveHz == 0 || about.TransmitHz == 0 || about.ReceiveHz == about.TransmitHz {
			t.Errorf("the master was told %+v", about)
		}
		if m.ask(tagClose, nil); !strings.Contains(m.Status().Reason, "station") {
			t.Errorf("after a goodbye that follows the login: %+v", m.Status())
		}
		time.Sleep(firstBackoff + time.Millisecond)
		m.tell([]byte("RPTACKsalt"))
		if m.ask(tagClose, nil); !strings.Contains(m.Status().Reason, "password") {
			t.Errorf("after a goodbye that answers the password: %+v", m.Status())
		}
	})
}

func TestPeerRejoinsAMasterThatHasRestartedAndIgnoresPings(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newPeerSite(t, Login{Identity: Identity{ID: peerID}, Password: password})
		m.admit()
		time.Sleep(pingInterval + time.Millisecond)
		m.ask(tagPong, nil)
		time.Sleep(9500 * time.Millisecond)
		if logins := timeline(m.sent(), tagLogin); len(logins) != 2 || !m.Status().Up {
			t.Fatalf("logins at %v, status %+v", logins, m.Status())
		}
		if config := m.admit(); len(config) != configSize || !m.Status().Up {
			t.Errorf("configuration %q, status %+v", config, m.Status())
		}
	})
}

func TestPeerKeepsItsLoginWhenTwoPingsAreLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newPeerSite(t, Login{Identity: Identity{ID: peerID}, Password: password})
		m.admit()
		time.Sleep(pingInterval + 4*time.Second)
		m.ask(tagPong, nil)
		time.Sleep(2 * time.Second)
		if logins, pings := timeline(m.sent(), tagLogin), timeline(m.sent(), tagPing); len(logins) != 1 || !slices.Equal(pings, []int{5, 6, 8, 10}) {
			t.Errorf("logins at %v, pings at %v", logins, pings)
		}
	})
}
