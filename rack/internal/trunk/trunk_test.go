package trunk

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/sockets/slowlink"
)

const ms = time.Millisecond

type events = map[time.Duration]func()

func TestEightCallsCrossAThinLossyLink(t *testing.T) {
	thin := slowlink.Shape{Delay: 150 * ms, Loss: 0.05, BitRate: 1_200_000, Queue: 300 * ms}
	withRig(t, pair, thin, func(t *testing.T, r *rig) {
		r.startAll()
		before := r.between("a", "b").Offered()
		frames := r.end("a").talk("b", 8, time.Minute, nil)
		ratio := float64(r.between("a", "b").Offered()-before) / float64(frames*(frameSize+headerSize+tagSize+overhead))
		if t.Logf("it offers %.2f times the voice", ratio); ratio > 1.3 {
			t.Error("that is too much")
		}
		if _, isTooThin := r.end("a").Peer("b").Overflow(); isTooThin {
			t.Error("the link is taken for too thin")
		}
		status := r.end("a").Peer("b").Status()
		if status.Version != 2 || (status.RoundTrip-310*ms).Abs() > 30*ms || status.LossOut < 0.02 || status.LossOut > 0.09 || status.SendRate < 100_000 {
			t.Errorf("%+v", status)
		}
		r.wantAll("a", "b", frames, 1300*ms)
	})
}

func TestALinkThatHoldsItsPacketsKillsNobody(t *testing.T) {
	withRig(t, pair, slowlink.Shape{Delay: 20 * ms, Jitter: 10 * ms}, func(_ *testing.T, r *rig) {
		r.startAll()
		hold := func() {
			r.between("a", "b").Hold(250 * ms)
			r.between("b", "a").Hold(250 * ms)
		}
		r.wantAll("a", "b", r.end("a").talk("b", 1, 10*time.Second, events{time.Second: hold, 4 * time.Second: hold}), 300*ms)
	})
}

func TestALANThatHoldsItsPacketsIsLearntFrom(t *testing.T) {
	withRig(t, pair, lan, func(t *testing.T, r *rig) {
		r.startAll()
		hold := func() { r.between("a", "b").Hold(250 * ms) }
		frames := r.end("a").talk("b", 1, 70*time.Second, events{time.Second: hold, 4 * time.Second: hold, time.Minute: hold})
		if deaths := r.end("b").deathsOf("a"); len(deaths) != 1 {
			t.Errorf("it was taken for dead at %v", deaths)
		}
		for _, e := range []*end{r.end("a"), r.end("b")} {
			e.mu.Lock()
			clear(e.deaths)
			e.mu.Unlock()
		}
		r.wantAll("a", "b", frames, 260*ms)
	})
}

func TestADeadRackIsNoticedAsSoonAsItsLinkAllows(t *testing.T) {
	metered := []Rack{rackWith("a", 1), {Name: "b", Addresses: []Address{{addressOf("b", 0), true}}}}
	for name, c := range map[string]struct {
		racks         []Rack
		shape         slowlink.Shape
		isIdle        bool
		least, latest time.Duration
	}{
		"a LAN":             {pair, lan, false, 70 * ms, 91 * ms},
		"cellular":          {pair, cellular, false, 450 * ms, 560 * ms},
		"an idle LAN":       {pair, lan, true, 200 * ms, 400 * ms},
		"a metered, idle":   {metered, cellular, true, 2 * time.Second, 4 * time.Second},
		"a metered, in use": {metered, cellular, false, 450 * ms, 560 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, c.racks, c.shape, func(t *testing.T, r *rig) {
				r.startAll()
				if time.Sleep(20 * time.Second); !c.isIdle {
					r.end("a").talk("b", 1, 2*time.Second, nil)
				}
				killed := time.Now()
				r.kill("a")
				time.Sleep(10 * time.Second)
				if deaths := r.end("b").deathsOf("a"); len(deaths) != 1 || deaths[0].Sub(killed) < c.least || deaths[0].Sub(killed) > c.latest {
					t.Errorf("killed at %v, and taken for dead at %v", killed, deaths)
				}
			})
		})
	}
}

func TestAnIdleMeteredLinkCostsUnderAGigabyteAMonth(t *testing.T) {
	withRig(t, []Rack{rackWith("a", 1), {Name: "b", Addresses: []Address{{addressOf("b", 0), true}}}}, cellular, func(t *testing.T, r *rig) {
		r.startAll()
		offered := func() int { return r.between("a", "b").Offered() + r.between("b", "a").Offered() }
		before := offered()
		time.Sleep(10 * time.Minute)
		month := float64(offered()-before) * 6 * 24 * 31 / 1e9
		if t.Logf("%.2f GB", month); month > 0.8 {
			t.Error("that is too much")
		}
		r.wantNoDeath()
	})
}

func TestAThirdRackRelaysAroundACut(t *testing.T) {
	for name, isOneWay := range map[string]bool{"both ways": false, "one way": true} {
		t.Run(name, func(t *testing.T) {
			withRig(t, []Rack{rackWith("a", 1), rackWith("b", 1), rackWith("c", 1)}, lan, func(t *testing.T, r *rig) {
				r.startAll()
				a := r.end("a")
				wantVia := func(want string) func() {
					return func() {
						if status := a.Peer("b").Status(); status.Via != want || status.Paths[0].Works != (want == "") {
							t.Errorf("want it via %q: %+v", want, status)
						}
					}
				}
				frames := a.talk("b", 2, 20*time.Second, events{
					2 * time.Second: func() {
						if r.between("a", "b").Reshape(cut); !isOneWay {
							r.between("b", "a").Reshape(cut)
						}
					},
					8 * time.Second: func() {
						wantVia("c")()
						if answer, err := a.Peer("b").Ask(t.Context(), []byte("why"), time.Second); string(answer) != "a asks why" {
							t.Errorf("%q, %v", answer, err)
						}
						r.reshape(addressOf("a", 0), addressOf("b", 0), lan)
					},
					15 * time.Second: wantVia(""),
				})
				r.wantAll("a", "b", frames, 130*ms)
			})
		})
	}
}

func TestRacksThatCannotBeReachedMeetThroughAThird(t *testing.T) {
	hidden := func(name string) Rack { return Rack{Name: name, Addresses: []Address{{}}} }
	withRig(t, []Rack{hidden("a"), hidden("b"), rackWith("c", 1)}, slowlink.Shape{Delay: 30 * ms}, func(t *testing.T, r *rig) {
		r.outside[addressOf("a", 0)], r.outside[addressOf("b", 0)] = netip.MustParseAddrPort("203.0.113.1:40000"), netip.MustParseAddrPort("203.0.113.2:40000")
		r.startAll()
		rebind := func() {
			r.mu.Lock()
			defer r.mu.Unlock()
			old := r.outside[addressOf("b", 0)]
			r.outside[addressOf("b", 0)] = netip.AddrPortFrom(old.Addr(), old.Port()+1)
		}
		r.wantAll("a", "b", r.end("a").talk("b", 1, 10*time.Second, events{2 * time.Second: rebind, 5 * time.Second: rebind}), 400*ms)
		if status := r.end("c").Peer("b").Status(); status.Path != "203.0.113.2:40002" {
			t.Errorf("%+v", status)
		}
	})
}

func TestACallMovesFromFibreToCellularAndBack(t *testing.T) {
	b := Rack{Name: "b", Addresses: []Address{{Reach: addressOf("b", 0)}, {IsMetered: true}}}
	withRig(t, []Rack{rackWith("a", 1), b}, lan, func(t *testing.T, r *rig) {
		r.outside[addressOf("b", 1)] = netip.MustParseAddrPort("203.0.113.2:40000")
		r.reshape(addressOf("a", 0), addressOf("b", 1), slowlink.Shape{Delay: 60 * ms})
		r.startAll()
		time.Sleep(time.Minute)
		a := r.end("a")
		wantMetered := func(want bool) func() {
			return func() {
				if status := a.Peer("b").Status(); status.IsMetered != want || r.end("b").Peer("a").Status().IsMetered != want {
					t.Errorf("want metered %v: %+v", want, status)
				}
			}
		}
		frames := a.talk("b", 1, 20*time.Second, events{
			time.Second:      wantMetered(false),
			2 * time.Second:  func() { r.reshape(addressOf("a", 0), addressOf("b", 0), cut) },
			6 * time.Second:  wantMetered(true),
			7 * time.Second:  func() { r.reshape(addressOf("a", 0), addressOf("b", 0), lan) },
			15 * time.Second: wantMetered(false),
		})
		r.wantAll("a", "b", frames, 400*ms)
	})
}

func TestALargeQuestionGoesBehindTheVoice(t *testing.T) {
	withRig(t, pair, slowlink.Shape{Delay: 20 * ms, BitRate: 2_000_000, Queue: 2 * time.Second}, func(t *testing.T, r *rig) {
		r.startAll()
		a, question, answered := r.end("a"), bytes.Repeat([]byte("config "), 300_000), make(chan time.Duration, 1)
		frames := a.talk("b", 4, time.Minute, events{time.Second: func() {
			go func() {
				began := time.Now()
				if answer, err := a.Peer("b").Ask(t.Context(), question, time.Second); !bytes.HasSuffix(answer, question) {
					t.Errorf("%d bytes, %v", len(answer), err)
				}
				answered <- time.Since(began)
			}()
		}})
		t.Log("2 MB each way took", <-answered)
		if _, isTooThin := a.Peer("b").Overflow(); isTooThin {
			t.Error("the link is taken for too thin")
		}
		r.wantAll("a", "b", frames, 400*ms)
	})
}

func TestALinkThatIsTooThinSaysHowMuchItTakes(t *testing.T) {
	for name, queue := range map[string]time.Duration{"it queues": time.Second, "it drops": 20 * ms} {
		t.Run(name, func(t *testing.T) {
			withRig(t, pair, slowlink.Shape{Delay: 40 * ms, BitRate: 500_000, Queue: queue}, func(t *testing.T, r *rig) {
				r.startAll()
				a, began := r.end("a"), time.Now()
				var share float64
				for isTooThin := false; !isTooThin && time.Since(began) < 20*time.Second; share, isTooThin = a.Peer("b").Overflow() {
					a.talk("b", 10, 100*ms, nil)
				}
				if t.Logf("%.2f after %v", share, time.Since(began)); share < 0.3 || share > 0.45 || time.Since(began) > 6*time.Second {
					t.Error("want about 0.39, and soon")
				}
				r.wantNoDeath()
			})
		})
	}
}

func TestARackThatReadsTooSlowlyDoesNotBlameItsLink(t *testing.T) {
	for _, backlog := range []time.Duration{0, 100 * ms} {
		// The link's queue stands for that of the socket.
		withRig(t, pair, slowlink.Shape{BitRate: 800_000, Queue: time.Second}, func(t *testing.T, r *rig) {
			r.startAll()
			r.end("b").backlog.Store(int64(backlog))
			r.end("a").talk("b", 10, 1500*ms, nil)
			if _, isTooThin := r.end("a").Peer("b").Overflow(); isTooThin != (backlog == 0) {
				t.Errorf("with a backlog of %v, that the link is too thin is %t", backlog, isTooThin)
			}
		})
	}
}

func TestARackThatRestartsIsToldEverythingAgain(t *testing.T) {
	withRig(t, pair, cellular, func(t *testing.T, r *rig) {
		r.startAll()
		for i, name := range []string{"a", "b", "b", "a"} {
			r.kill(name)
			time.Sleep(time.Duration(i/2) * 10 * time.Second)
			e := r.start(name, "key")
			time.Sleep(6 * time.Second)
			e.mu.Lock()
			if len(e.state) != 1 || strings.Contains(e.log.String(), "dropped") {
				t.Errorf("restart %d, of %s: it was told %q\n%s", i, name, e.state, &e.log)
			}
			e.mu.Unlock()
		}
	})
}

func TestWhatWasSaidInALongSplitIsNotPlayedAfterIt(t *testing.T) {
	for length, wantSessions := range map[time.Duration]int{time.Second: 1, 3 * time.Second: 2, 20 * time.Second: 2} {
		withRig(t, pair, lan, func(t *testing.T, r *rig) {
			r.startAll()
			r.reshape(addressOf("a", 0), addressOf("b", 0), cut)
			frames := r.end("a").talk("b", 1, length, nil)
			r.reshape(addressOf("a", 0), addressOf("b", 0), lan)
			time.Sleep(2 * time.Second)
			b := r.end("b")
			b.mu.Lock()
			defer b.mu.Unlock()
			if heard := len(b.voice["a"]); b.sessions["a"] != wantSessions || heard != frames*(2-wantSessions) || len(b.deaths["a"]) != 1 || !b.Peer("a").TakesQuestions() {
				t.Errorf("after %v: %d frames of %d, in %d sessions, with deaths at %v", length, heard, frames, b.sessions["a"], b.deaths)
			}
		})
	}
}

func TestRecordedAndForgedPacketsChangeNothing(t *testing.T) {
	withRig(t, pair, lan, func(t *testing.T, r *rig) {
		r.startAll()
		r.end("a").Peer("b").Append([]byte("secret"))
		frames := r.end("a").talk("b", 1, time.Second, nil)
		r.mu.Lock()
		recording := slices.Clone(r.tapped)
		r.mu.Unlock()
		if bytes.Contains(bytes.Join(recording, nil), []byte("secret")) {
			t.Error("it is in the clear")
		}
		stranger := netip.MustParseAddrPort("198.51.100.1:1")
		replay := func(to *end) {
			for i, packet := range recording {
				forged := slices.Clone(packet)
				forged[i%len(forged)] ^= 1
				for _, sent := range [][]byte{packet, forged, packet[:i%len(packet)]} {
					to.Receive(0, sent, stranger, time.Now())
				}
				time.Sleep(ms)
			}
		}
		b := r.end("b")
		replay(b)
		r.wantAll("a", "b", frames, ms)
		for _, reason := range []link.Reason{link.Stale, link.Unauthenticated, link.Short} {
			if b.options.Monitor.Dropped(reason) == 0 {
				t.Errorf("no packet was dropped as %s", reason)
			}
		}

		r.kill("a")
		r.kill("b")
		b = r.start("b", "key")
		replay(b)
		if time.Sleep(10 * time.Second); b.Peer("a").Epoch() != 0 || !b.Peer("a").Life(time.Now()).LastHeard.IsZero() {
			t.Error("a recording has brought a dead rack to life")
		}
	})
}

func TestAWrongKeyIsLoggedOnce(t *testing.T) {
	withRig(t, pair, lan, func(t *testing.T, r *rig) {
		a, b := r.start("a", "key"), r.start("b", "another key")
		time.Sleep(time.Minute)
		a.mu.Lock()
		defer a.mu.Unlock()
		if b.Peer("a").Epoch() != 0 || strings.Count(a.log.String(), "cluster_key") != 1 {
			t.Errorf("%s", &a.log)
		}
	})
}

func TestAMessageThatIsTooLongIsCounted(t *testing.T) {
	withRig(t, pair, lan, func(t *testing.T, r *rig) {
		r.startAll()
		a := r.end("a")
		for _, size := range []int{MaxMessage, MaxMessage + 1} {
			a.Peer("b").Append(make([]byte, size))
			a.Peer("b").Tell(make([]byte, size))
		}
		time.Sleep(time.Second)
		b := r.end("b")
		b.mu.Lock()
		defer b.mu.Unlock()
		if count := a.options.Monitor.Dropped(link.Long); count != 2 || len(b.voice["a"]) != 1 || len(b.state) != 2 {
			t.Errorf("%d were counted, and %d and %d arrived", count, len(b.voice["a"]), len(b.state))
		}
	})
}

// FuzzBodies is a rack that has the key and sends anything. Once it has been started again, all must be well.
func FuzzBodies(f *testing.F) {
	heartbeat := writer{bodyHeartbeat, flagActive}.duration(time.Hour).duration(Beat).duration(leastPromise).duration(0).number(0).number(9).number(1).number(0).number(0)
	f.Add([]byte{bodyData, 1, 2, 'h', 'i'}, []byte(append(heartbeat, 1, 0, 1, 1, 0, 200, 1)), []byte{0: magic, 1: version, 2: 1, 60: 0})
	f.Add([]byte{0: bodyRelayed, 1: magic, 60: 0}, []byte{0: bodyForward, 60: 0}, []byte{0: magic, 1: 1, 60: 0})
	f.Fuzz(func(t *testing.T, first, second, unsealed []byte) {
		withRig(t, pair, lan, func(t *testing.T, r *rig) {
			a, b := r.start("a", "key"), r.start("b", "key")
			time.Sleep(200 * ms)
			for _, body := range [][]byte{first, second, first} {
				b.talk("a", 1, Beat, nil)
				p := a.Peer("b")
				p.mu.Lock()
				if s := p.session.Load(); s != nil {
					p.seal(s, p.paths.active, body[:min(len(body), maxData)])
				}
				p.mu.Unlock()
				b.Receive(0, unsealed, addressOf("a", 0), time.Now())
			}
			r.kill("a")
			time.Sleep(200 * ms)
			a = r.start("a", "key")
			time.Sleep(4 * time.Second)
			if answer, err := a.Peer("b").Ask(t.Context(), []byte("again"), time.Second); string(answer) != "a asks again" {
				t.Errorf("afterwards: %q, %v", answer, err)
			}
		})
	})
}
