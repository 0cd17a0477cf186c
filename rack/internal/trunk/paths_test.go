package trunk

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/roipd/roipd/internal/sockets/slowlink"
)

// Rack b loses its first address, and with it both other racks at once. Rack a can then reach it only through c.
func TestARackThatLosesAllItsPathsAtOnceMovesBeforeAnybodyTakesOver(t *testing.T) {
	town := slowlink.Shape{Delay: 20 * ms}
	for name, c := range map[string]struct {
		first, second slowlink.Shape
		isMetered     bool
	}{
		"from a town link to a LAN": {town, lan, false},
		"from a LAN to another":     {lan, lan, false},
		"from a LAN to cellular":    {lan, slowlink.Shape{Delay: 60 * ms}, true},
	} {
		for _, way := range []string{"ab", "ba", "bc", "ac"} {
			for _, cutAt := range []time.Duration{2000 * ms, 2020 * ms, 2040 * ms, 2060 * ms, 2080 * ms} {
				t.Run(fmt.Sprint(name, ",", way, ",", cutAt), func(t *testing.T) {
					a := Rack{Name: "a", Addresses: []Address{{}}}
					b := Rack{Name: "b", Addresses: []Address{{Reach: addressOf("b", 0)}, {IsMetered: c.isMetered}}}
					withRig(t, []Rack{a, b, rackWith("c", 1)}, lan, func(_ *testing.T, r *rig) {
						shapeFirst := func(shape slowlink.Shape) {
							r.reshape(addressOf("a", 0), addressOf("b", 0), shape)
							r.reshape(addressOf("c", 0), addressOf("b", 0), shape)
						}
						shapeFirst(c.first)
						r.reshape(addressOf("c", 0), addressOf("b", 1), c.second)
						for _, rack := range r.racks {
							r.start(rack.Name, "key")
							time.Sleep(7 * ms) // so that they do not tick together
						}
						time.Sleep(time.Minute)
						from, to := way[:1], way[1:]
						frames := r.end(from).talk(to, 1, 6*time.Second, events{cutAt: func() { shapeFirst(cut) }})
						r.wantAll(from, to, frames, 500*ms)
					})
				})
			}
		}
	}
}

// withSpare is a rack that cannot be reached, and one with a metered second address.
var withSpare = []Rack{{Name: "a", Addresses: []Address{{}}}, {Name: "b", Addresses: []Address{{Reach: addressOf("b", 0)}, {addressOf("b", 1), true}}}}

func TestBothEndsKnowOfAPathBySomeSecondAddress(t *testing.T) {
	hiddenSpare := []Rack{rackWith("a", 1), {Name: "b", Addresses: []Address{{}, {}}}}
	for _, racks := range [][]Rack{withSpare, hiddenSpare} {
		withRig(t, racks, lan, func(t *testing.T, r *rig) {
			r.startAll()
			for _, first := range []slowlink.Shape{lan, cut, lan} {
				r.reshape(addressOf("a", 0), addressOf("b", 0), first)
				time.Sleep(10 * time.Second)
				for _, status := range []Status{r.end("a").Peer("b").Status(), r.end("b").Peer("a").Status()} {
					if status.IsSpare != (first == cut) {
						t.Errorf("while the first address has a loss of %v: %+v", first.Loss, status)
					}
				}
			}
		})
	}
}

func TestASpareAddressIsDownOnlyWhenNothingCrossesIt(t *testing.T) {
	withRig(t, withSpare, lan, func(t *testing.T, r *rig) {
		watch := func(spare slowlink.Shape, length time.Duration, want string) {
			r.reshape(addressOf("a", 0), addressOf("b", 1), spare)
			time.Sleep(40 * time.Second)
			for end := time.Now().Add(length); time.Now().Before(end); time.Sleep(rateSpan) {
				for _, status := range []Status{r.end("a").Peer("b").Status(), r.end("b").Peer("a").Status()} {
					if status.SpareDown != want {
						t.Fatalf("with a loss of %v: %+v", spare.Loss, status)
					}
				}
			}
		}
		r.startAll()
		watch(slowlink.Shape{Delay: 150 * ms, Loss: 0.2}, 20*time.Minute, "")
		watch(cut, time.Minute, "b")
		watch(cellular, time.Minute, "")
	})
}

func TestStatusSaysWhyARackThatIsHeardIsRefused(t *testing.T) {
	withRig(t, pair, lan, func(t *testing.T, r *rig) {
		a := r.start("a", "key")
		want := func(refusal Refusal) {
			t.Helper()
			if got := a.Peer("b").Status().Refusal; got != refusal {
				t.Errorf("it is %q, not %q", got, refusal)
			}
		}
		sendAs := func(version byte) {
			packet := append(appendEnvelope(nil, typeHello, idOf("b")), make([]byte, 60)...)
			packet[1] = version
			if version == 1 {
				copy(packet[2:], packet[senderOffset:envelopeSize])
			}
			a.Receive(0, packet, netip.AddrPort{}, time.Now())
			time.Sleep(time.Second)
		}
		r.start("b", "another key")
		time.Sleep(time.Minute)
		want(WrongKey)
		r.kill("b")
		time.Sleep(time.Minute)
		want("")

		sendAs(1)
		want(WrongKey)
		sendAs(version + 1)
		want(NewerVersion)
		a.SetRacks(pair, false)
		sendAs(1)
		want(OlderVersion)

		r.start("b", "key")
		time.Sleep(time.Second)
		sendAs(version)
		want("")
	})
}

func TestALinkThatGrowsLongerIsNotTooThin(t *testing.T) {
	withRig(t, pair, slowlink.Shape{Delay: 20 * ms}, func(t *testing.T, r *rig) {
		r.startAll()
		a := r.end("a")
		lengthen := func() { r.reshape(addressOf("a", 0), addressOf("b", 0), slowlink.Shape{Delay: 200 * ms, Loss: 0.03}) }
		frames := a.talk("b", 20, 15*time.Second, events{2 * time.Second: lengthen})
		if share, isTooThin := a.Peer("b").Overflow(); isTooThin {
			t.Errorf("it is to carry only %.2f of its calls", share)
		}
		r.wantAll("a", "b", frames, 1500*ms)
	})
}
