package main

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/rack/api"
)

const (
	// mostAdded is the delay that voting may add.
	mostAdded = 120 * time.Millisecond
	// callOver is time enough for a dead site's talk to time out, and to show if it makes a second call.
	callOver = 3 * time.Second
)

// votingMaster takes more keys for its leg.
func votingMaster(keys string) string {
	return `version: 1
racks:
  - name: north
    http: $http
    modules: [{name: hill, type: dmr-master, listen: $dmr, password: pw, hang_time: 0s}]
talkgroups:
  - id: 91
    radio: [{modules: [hill]` + keys + `}]
    rtp: [{listen: $rtp, send: "127.0.0.1:$ear", codec: ambe, catch_up: false}]
`
}

// A votedSite is a master with three repeaters that hear the radio, one that does not, and a console.
type votedSite struct {
	*testRack
	random   *rand.Rand
	sites    []dmrSite
	far, ear *socket
}

// threeSites fade apart, and differ in backhaul and in their meters.
func threeSites() []dmrSite {
	const jitter, loss = 15 * time.Millisecond, 0.005
	return []dmrSite{
		{id: 1, snr: 15, backhaul: backhaul{delay: 40 * time.Millisecond, jitter: jitter, loss: loss}},
		{id: 2, snr: 13, backhaul: backhaul{jitter: jitter, loss: loss}, meterError: 4},
		{id: 3, snr: 11, backhaul: backhaul{delay: 70 * time.Millisecond, jitter: jitter, loss: loss}, meterError: -3},
	}
}

// clearSites make no errors, and lose nothing.
func clearSites() []dmrSite {
	sites := threeSites()
	for i := range sites {
		sites[i].snr, sites[i].loss, sites[i].jitter = 70, 0, 0
	}
	return sites
}

func startVoting(tb testing.TB, keys string, seed uint64, sites []dmrSite) *votedSite {
	tb.Helper()
	v := &votedSite{testRack: startRack(tb, votingMaster(keys)), random: rand.New(rand.NewPCG(seed, 0)), sites: sites}
	for i := range sites {
		sites[i].from, sites[i].to = v.repeater("dmr", sites[i].id), v.address("dmr")
	}
	v.far, v.ear = v.repeater("dmr", 9), v.farEnd("ear")
	return v
}

// hearAll has the sites hear a call, and returns what each got right.
func hearAll(random *rand.Rand, sites []dmrSite, said recording) (sent []timed, right [][]bool) {
	for _, s := range sites {
		own, isRight := s.hear(random, 3100001, said)
		sent, right = append(sent, own...), append(right, isRight)
	}
	return sent, right
}

func (v *votedSite) call(said recording) (keyed time.Time, right [][]bool) {
	sent, right := hearAll(v.random, v.sites, said)
	keyed = playTimed(sent)
	time.Sleep(callOver)
	return keyed, right
}

func (v *votedSite) heard() recording { return recording{codec.AMBE, payloads(v.ear.packets(1))} }

// delays returns how long after the air each burst was repeated, in order of length.
func delays(keyed time.Time, repeated []datagram) (all []time.Duration) {
	n, last := -1, byte(0)
	for _, d := range opening(repeated, "DMRD") {
		if radioFrames(d.data).format != 0 {
			n, last = n+int(d.data[4]-last), d.data[4]
			all = append(all, d.at.Sub(keyed)-time.Duration(n+1)*dmr.BurstInterval)
		}
	}
	slices.Sort(all)
	return all
}

// onlyRecord wants exactly one call, in the records and in the counters.
func (r *testRack) onlyRecord(rack string) api.CallRecord {
	r.tb.Helper()
	r.wantMetric(1, "roipd_calls_total")
	call, err := r.apiClient(rack).Record(contextOf(r.tb), r.awaitRecords(rack, 1)[0].ID)
	check(r.tb, err)
	return call.CallRecord
}

// wantGapClosed is the test of three receivers that fade apart. It returns the delays of the repeated bursts.
func wantGapClosed(t *testing.T, seed uint64, frames int, sites []dmrSite, least float64) []time.Duration {
	t.Helper()
	v, said := startVoting(t, ", vote: true", seed, sites), speech(t, frames).as(t, codec.AMBE)
	keyed, right := v.call(said)
	heard, added := v.heard(), delays(keyed, v.far.datagrams())
	tally := tallyVote(said, heard, right...)
	t.Logf("of %d frames, lost or wrong: best site %d, voted %d, oracle %d: %.3f of the gap is closed; delay %v at the median, %v at most",
		tally.frames, tally.single, tally.voted, tally.oracle, tally.gapClosed(), added[len(added)/2], added[len(added)-1])
	if heard.frames() != said.frames() || !(tally.gapClosed() >= least) {
		t.Errorf("%d frames heard, want %d, and %.2f of the gap closed", heard.frames(), said.frames(), least)
	}
	if repeated := radioVoice(v.far.awaitEnds(1)); !bytes.Equal(repeated.withoutFiller().data, heard.withoutFiller().data) {
		t.Errorf("the %d frames that were repeated are not the voted call", repeated.frames())
	}
	call, won := v.onlyRecord("north"), 0
	for _, r := range call.Receivers {
		won += r.Frames
		if r.Frames == 0 || r.Peer == nil || r.RSSI == nil || r.BER == nil {
			t.Errorf("receiver %+v", r)
		}
	}
	if len(call.Receivers) != len(sites) || won != said.frames()-call.Concealed || call.BER == nil || call.Level == nil {
		t.Errorf("the receivers won %d frames: %+v", won, call)
	}
	return added
}

func TestVotingClosesTheGapToAnOracle(t *testing.T) {
	t.Parallel()
	for seed := range uint64(3) {
		inMemory(t, func(t *testing.T) {
			if added := wantGapClosed(t, seed, 3006, threeSites(), 0.9); added[len(added)*99/100] > mostAdded {
				t.Errorf("a delay of %v", added[len(added)*99/100])
			}
		})
	}
}

func TestVotingSeesThroughASiteThatAlwaysReportsZero(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		sites := threeSites()
		sites[2].reportsZero, sites[2].meterError = true, 20
		wantGapClosed(t, 1, 3006, sites, 0.9)
	})
}

// A clear site near the radio reports zero too, and may have no meter.
func TestVotingTakesACleanSiteOverOneThatCountsErrors(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		sites := threeSites()[:2]
		sites[0].snr, sites[0].loss = 70, 0
		v, said := startVoting(t, ", vote: true", 1, sites), speech(t, 900).as(t, codec.AMBE)
		_, right := v.call(said)
		if tally := tallyVote(said, v.heard(), right...); tally.voted > 0 {
			t.Errorf("%+v", tally)
		}
	})
}

func TestASiteThatComesOrGoesCostsNothing(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(sites []dmrSite) []dmrSite{
		"the quickest dies":    func(s []dmrSite) []dmrSite { s[1].end = 20; return s },
		"two die":              func(s []dmrSite) []dmrSite { s[1].end, s[0].end = 9, 31; return s },
		"one dies at the end":  func(s []dmrSite) []dmrSite { s[1].end = 59; return s },
		"one enters late":      func(s []dmrSite) []dmrSite { s[0].first, s[1].end, s[2].end = 21, 30, 30; return s },
		"one lags by a second": func(s []dmrSite) []dmrSite { s[2].delay = time.Second; return s },
		"one ends its stream and comes back": func(s []dmrSite) []dmrSite {
			again := s[1]
			again.first, s[1].end, s[1].fadesOut, s[0].end, s[2].end = 12, 10, true, 30, 30
			return append(s, again)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inMemory(t, func(t *testing.T) {
				v, said := startVoting(t, ", vote: true", 1, clearSites()), speech(t, 180).as(t, codec.AMBE)
				v.sites = change(v.sites)
				keyed, _ := v.call(said)
				added := delays(keyed, v.far.datagrams())
				if !bytes.Equal(v.heard().data, said.data) || !bytes.Equal(radioVoice(v.far.datagrams()).data, said.data) {
					t.Errorf("heard %d frames and repeated %d, which are not the %d said", v.heard().frames(), radioVoice(v.far.datagrams()).frames(), said.frames())
				}
				if added[len(added)-1] > mostAdded || added[len(added)-1]-added[0] > codec.FrameDuration {
					t.Errorf("the delay is from %v to %v", added[0], added[len(added)-1])
				}
				if call := v.onlyRecord("north"); call.Reason != "released" {
					t.Errorf("the call ended as %s", call.Reason)
				}
			})
		})
	}
}

func TestRepeatersThatHearTheRadioAreNotSentItsCall(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		v := startVoting(t, ", vote: true", 1, clearSites())
		v.call(speech(t, 57).as(t, codec.AMBE)) // it ends with a burst A, at which a repeater could join
		for _, s := range v.sites {
			if got := opening(s.from.datagrams(), "DMRD"); len(got) > 0 {
				t.Errorf("repeater %d was sent %d packets", s.id, len(got))
			}
		}
	})
}

func TestTwoRadiosAtOnceAreNotVotedTogether(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		v, voice := startVoting(t, ", vote: true", 1, clearSites()), speech(t, 270).as(t, codec.AMBE)
		first, _ := hearAll(v.random, v.sites[:2], voice.part(0, 180))
		second, _ := v.sites[2].hear(v.random, 3100002, voice.part(180, 270))
		playTimed(first, second)
		time.Sleep(callOver)
		if !bytes.Equal(v.heard().data, voice.part(0, 180).data) {
			t.Errorf("the %d frames heard are not the first radio's", v.heard().frames())
		}
		v.wantMetric(90, "roipd_frames_dropped_total", "reason=no_floor")
	})
}

func TestAQuickSecondPressIsASecondVotedCall(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		v, voice := startVoting(t, ", vote: true", 1, clearSites()), speech(t, 108).as(t, codec.AMBE)
		v.sites[2].end = 18 // its terminator is lost
		first, _ := hearAll(v.random, v.sites, voice.part(0, 54))
		second, _ := hearAll(v.random, v.sites, voice.part(54, 108))
		for i := range second {
			second[i].after += 21 * dmr.BurstInterval
		}
		playTimed(first, second)
		time.Sleep(callOver)
		if !bytes.Equal(v.heard().data, voice.data) {
			t.Errorf("the %d frames heard are not the %d said", v.heard().frames(), voice.frames())
		}
		v.wantMetric(2, "roipd_calls_total")
	})
}

// answered has the console talk, and returns the places in the list of those that are sent its call.
func (s *testSite) answered(port string, format codec.Format, stations ...*socket) (places []int) {
	var before []int
	for _, station := range stations {
		before = append(before, len(station.datagrams()))
	}
	openSocket(s.tb, loopback(0)).stream(port, stockRTP(speech(s.tb, 400).part(300, 336).as(s.tb, format)))
	time.Sleep(callOver)
	for i, station := range stations {
		if radioVoice(station.datagrams()[before[i]:]).data != nil {
			places = append(places, i)
		}
	}
	return places
}

func TestTheAnswerIsSteeredToTheRepeaterThatHeardBest(t *testing.T) {
	t.Parallel()
	for keys, want := range map[string][2][]int{
		", vote: true": {{0, 1, 2, 3}, {0, 1, 2, 3}},
		", vote: true, steer: true, steer_hold: 8s":                          {{2}, {0, 1, 2, 3}},
		", vote: true, steer: true, steer_hold: 8s, receive_only_peers: [3]": {{0}, {0, 1, 3}},
	} {
		inMemory(t, func(t *testing.T) {
			sites := threeSites()
			sites[0].snr, sites[1].snr, sites[2].snr, sites[1].meterError = 14, 8, 25, 30
			v := startVoting(t, keys, 1, sites)
			v.call(speech(t, 180).as(t, codec.AMBE))
			for _, places := range want {
				if got := v.answered(v.address("rtp"), codec.AMBE, sites[0].from, sites[1].from, sites[2].from, v.far); !slices.Equal(got, places) {
					t.Errorf("%s: the answer went to %v, want %v", keys, got, places)
				}
				time.Sleep(2 * time.Second)
			}
		})
	}
}

func TestAParrotAnswersAVotedCallWhereItWasHeardBest(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, votingMaster(", vote: true, steer: true, receive_only_peers: [2]")+"    parrot: true\n")
		sites, said := clearSites(), speech(t, 54).as(t, codec.AMBE)
		sites[0].snr = 8
		for i := range sites {
			sites[i].from, sites[i].to = r.repeater("dmr", sites[i].id), r.address("dmr")
		}
		sent, _ := hearAll(rand.New(rand.NewPCG(1, 0)), sites, said)
		playTimed(sent)
		time.Sleep(2 * callOver)
		for i, want := range [][]byte{nil, nil, said.data} { // the second is the first to be heard, and cannot transmit
			if got := radioVoice(sites[i].from.datagrams()).data; !bytes.Equal(got, want) {
				t.Errorf("repeater %d was sent %d bytes of voice, want %d", sites[i].id, len(got), len(want))
			}
		}
	})
}

// votingRacks has a master on each of three racks, in one leg.
func votingRacks(keys string) string {
	config := "version: 1\ncluster_key: sixteen-characters-or-more\nracks:\n"
	for _, rack := range votingRackNames {
		config += fmt.Sprintf("  - {name: %s, address: %s, http: $http, cluster: $cluster, modules: [{name: %[1]s-hill, type: dmr-master, listen: $%[1]s, password: pw, hang_time: 0s}]}\n",
			rack, rackHosts[rack])
	}
	return config + `talkgroups:
  - id: 91
    racks: [north, south, east]
    radio: [{modules: [north-hill, south-hill, east-hill], vote: true` + keys + `}]
    rtp: [{listen: $rtp, send: "127.0.0.1:$ear", codec: ambe, catch_up: false}]
`
}

var votingRackNames = []string{"north", "south", "east"}

func startVotingRacks(t *testing.T, keys string, sites []dmrSite) (racks []*testRack) {
	s := newSite(t, votingRacks(keys))
	racks = s.runCluster(votingRackNames...)
	for i, rack := range votingRackNames {
		sites[i].to = s.on(rack, rack)
		sites[i].from = loginRepeater(t, sites[i].to, sites[i].id)
	}
	s.awaitServing("north", "north-hill")
	return racks
}

func TestRacksVoteAlike(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		sites, said := threeSites(), speech(t, 1800).as(t, codec.AMBE)
		racks := startVotingRacks(t, "", sites)
		ear := racks[0].farEnd("ear")
		sent, right := hearAll(rand.New(rand.NewPCG(1, 0)), sites, said)
		// The home's successor goes on from its own vote.
		time.AfterFunc(20*time.Second, func() { racks[0].wantDone("north", "", "drain") })
		playTimed(sent)
		time.Sleep(callOver)
		heard := recording{codec.AMBE, payloads(played(t, ear.packets(1)))}
		if tally := tallyVote(said, heard, right...); heard.frames() != said.frames() || tally.gapClosed() < 0.9 {
			t.Errorf("%d frames heard: %+v", heard.frames(), tally)
		}
		call := racks[1].onlyRecord("south")
		if len(call.Receivers) != 3 || slices.ContainsFunc(call.Receivers, func(r api.Receiver) bool { return r.Peer == nil || r.BER == nil || r.RSSI == nil }) {
			t.Errorf("receivers %+v", call.Receivers)
		}
	})
}

func TestARackThatDiesInAVoteCostsNothing(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		sites, said := clearSites(), speech(t, 180).as(t, codec.AMBE)
		racks := startVotingRacks(t, "", sites)
		ear := racks[0].farEnd("ear")
		sent, _ := hearAll(rand.New(rand.NewPCG(1, 0)), sites, said)
		time.AfterFunc(time.Second, func() { racks[1].signal(os.Kill) }) // that of the quickest site
		playTimed(sent)
		time.Sleep(callOver)
		if pause := longestPause(ear.wantUnbroken(0, said)); pause > dmr.BurstInterval+codec.FrameDuration {
			t.Errorf("a pause of %v", pause)
		}
		racks[0].wantMetric(1, "roipd_calls_total")
	})
}

func TestTheAnswerIsSteeredToTheRackThatHeardBest(t *testing.T) {
	t.Parallel()
	for keys, want := range map[string]int{"": 2, ", receive_only: [east-hill]": 1} {
		inMemory(t, func(t *testing.T) {
			sites := threeSites()
			sites[0].snr, sites[1].snr, sites[2].snr = 8, 14, 25
			r := startVotingRacks(t, ", steer: true, steer_hold: 1s"+keys, sites)[0]
			sent, _ := hearAll(rand.New(rand.NewPCG(1, 0)), sites, speech(t, 180).as(t, codec.AMBE))
			playTimed(sent)
			// The holdover ends in the middle of the first answer, which stays where it is.
			time.Sleep(600 * time.Millisecond)
			for _, place := range []int{want, 0} {
				if got := r.answered(r.on("north", "rtp"), codec.AMBE, sites[0].from, sites[1].from, sites[2].from); !slices.Equal(got, []int{place}) {
					t.Errorf("%q: the answer went to %v, want %d", keys, got, place)
				}
			}
		})
	}
}

func TestP25GatewaysAreVotedByMajority(t *testing.T) {
	t.Parallel()
	config := strings.NewReplacer("dmr-master, listen: $dmr, password: pw, hang_time: 0s", "p25-reflector, listen: $p25", "ambe", "imbe").Replace(votingMaster(", vote: true, steer: true"))
	for _, dies := range []int{0, 100} {
		inMemory(t, func(t *testing.T) {
			r, said, random := startRack(t, config), speech(t, 1800).as(t, codec.IMBE), rand.New(rand.NewPCG(1, 0))
			far, ear := r.gateway("p25"), r.farEnd("ear")
			sites := []p25Site{{wrong: 0.08}, {wrong: 0.12, end: dies}, {wrong: 0.16}}
			var sent []timed
			var right [][]bool
			for i := range sites {
				sites[i].backhaul = backhaul{r.gateway("p25"), r.address("p25"), time.Duration([]int{40, 0, 70}[i]) * time.Millisecond, 15 * time.Millisecond, 0}
				if dies > 0 && i != 1 {
					sites[i].wrong = 0
				}
				own, isRight := sites[i].hear(random, 3100001, said)
				sent, right = append(sent, own...), append(right, isRight)
			}
			playTimed(sent)
			time.Sleep(callOver)
			heard := recording{codec.IMBE, payloads(ear.packets(1))}
			tally := tallyVote(said, heard, right...)
			t.Logf("%+v: %.3f of the gap is closed", tally, tally.gapClosed())
			if heard.frames() != said.frames() || dies == 0 && tally.gapClosed() < 0.9 || dies > 0 && tally.voted > 0 {
				t.Errorf("%d frames heard: %+v", heard.frames(), tally)
			}
			if !bytes.Equal(radioVoice(far.datagrams()).data, heard.data) || radioVoice(sites[0].from.datagrams()).data != nil {
				t.Error("the voted call must be repeated to the gateway that did not hear it, and to no other")
			}
			r.onlyRecord("north")
			if got := r.answered(r.address("rtp"), codec.IMBE, sites[0].from, sites[1].from, sites[2].from, far); len(got) != 1 || got[0] == 3 {
				t.Errorf("the answer went to %v", got)
			}
		})
	}
}

const analogVoter = `version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: one, type: usrp, listen: $one, send: "127.0.0.1:$oneNode"}
      - {name: two, type: usrp, listen: $two, send: "127.0.0.1:$twoNode"}
      - {name: three, type: usrp, listen: $three, send: "127.0.0.1:$threeNode"}
talkgroups:
  - id: 91
    radio: [{modules: [one, two, three], vote: true}]
    rtp: [{listen: $rtp, send: "127.0.0.1:$ear", codec: l16, catch_up: false}]
`

// analogSites fade apart. They differ in level, and in delay both on their lines and in their audio.
func analogSites(r *testRack) []analogSite {
	sites := []analogSite{{snr: 15, lag: 37}, {snr: 13, gain: -5}, {snr: 11, gain: 3, lag: 211}}
	for i, name := range []string{"one", "two", "three"} {
		sites[i].dopplerHz = 2
		sites[i].backhaul = backhaul{r.farEnd(name + "Node"), r.address(name), time.Duration([]int{30, 0, 45}[i]) * time.Millisecond, 5 * time.Millisecond, 0}
	}
	return sites
}

// voteAnalog returns what each site heard, what an oracle would take frame by frame, and what came out.
func voteAnalog(t *testing.T, seed uint64, said []float64) (single [][]float64, oracle, voted []float64) {
	r, random := startRack(t, analogVoter), rand.New(rand.NewPCG(seed, 0))
	ear, oracle := r.farEnd("ear"), make([]float64, len(said))
	var sent []timed
	var least []float64
	for _, s := range analogSites(r) {
		heard, noise := s.hear(random, said)
		sent, single = append(sent, s.send(random, heard)...), append(single, heard)
		for n := range noise {
			if n == len(least) {
				least = append(least, math.Inf(1))
			}
			if noise[n] < least[n] {
				least[n] = noise[n]
				copy(oracle[n*codec.FrameSamples:][:codec.FrameSamples], heard[n*codec.FrameSamples:])
			}
		}
	}
	playTimed(sent)
	time.Sleep(callOver)
	if call := r.onlyRecord("north"); len(call.Receivers) != 3 || call.Receivers[2].Frames == 0 || call.BER != nil {
		t.Errorf("%+v", call)
	}
	return single, oracle, recording{codec.L16, payloads(ear.packets(1))}.samples(t)
}

// snrOf is that of heard, in dB, at the one shift and gain that fit best. Any slip in mid-call counts as noise.
func snrOf(said, heard []float64) float64 {
	const reach, margin = 5 * codec.FrameSamples, codec.SampleRate
	part, best := said[margin:len(said)-margin], 0.0
	var shift int
	for lag := -reach; lag <= reach; lag++ {
		if fit := dot(part[:2*margin], heard[margin+lag:]); fit > best {
			best, shift = fit, lag
		}
	}
	heard = heard[margin+shift:][:len(part)]
	signal := math.Pow(dot(part, heard), 2) / dot(part, part)
	return 10 * math.Log10(signal/(dot(heard, heard)-signal))
}

func TestAnalogReceiversAreVotedByNoise(t *testing.T) {
	t.Parallel()
	for seed := range uint64(3) {
		inMemory(t, func(t *testing.T) {
			said := speech(t, 750).samples(t)
			single, oracle, voted := voteAnalog(t, seed, said)
			best := max(snrOf(said, single[0]), snrOf(said, single[1]), snrOf(said, single[2]))
			t.Logf("SNR: best site %.1f dB, voted %.1f dB, oracle %.1f dB", best, snrOf(said, voted), snrOf(said, oracle))
			if (snrOf(said, voted)-best)/(snrOf(said, oracle)-best) < 0.9 {
				t.Error("too little of the gap is closed")
			}
		})
	}
}

func TestASilentOpenLineNeitherWinsNorHoldsTheFloor(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, random, said := startRack(t, analogVoter), rand.New(rand.NewPCG(1, 0)), speech(t, 300).samples(t)
		ear, sites := r.farEnd("ear"), analogSites(r)
		sites[0].dopplerHz, sites[0].snr = 0, 20
		heard, _ := sites[0].hear(random, said)
		hum := make([]float64, 2*len(said))
		for i := range hum {
			hum[i] = 20*math.Sin(2*math.Pi*100*float64(i)/codec.SampleRate) + 3*random.NormFloat64()
		}
		playTimed(sites[0].send(random, heard), sites[1].send(random, hum))
		time.Sleep(callOver)
		voted := recording{codec.L16, payloads(ear.packets(1))}.samples(t)
		if snr := snrOf(said, voted); snr < 19 || len(voted) > len(said)+codec.SampleRate/4 {
			t.Errorf("%d samples of %d, at %.1f dB", len(voted), len(said), snr)
		}
		if call := r.onlyRecord("north"); len(call.Receivers) != 2 || call.Receivers[0].Silent || !call.Receivers[1].Silent {
			t.Errorf("%+v", call.Receivers)
		}
	})
}

func TestASilentLineIsHeardWhenItSpeaks(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, random, said := startRack(t, analogVoter), rand.New(rand.NewPCG(1, 0)), speech(t, 150).samples(t)
		ear, sites := r.farEnd("ear"), analogSites(r)
		playTimed(sites[0].send(random, said), sites[1].send(random, slices.Concat(make([]float64, 3*len(said)), said)))
		time.Sleep(callOver)
		if frames := len(ear.packets(1)); frames < 285 || frames > 325 {
			t.Errorf("%d frames, want two calls of 150 and none of the silence between them", frames)
		}
		r.wantMetric(2, "roipd_calls_total")
	})
}

func TestTwoAnalogRadiosAtOnceAreNotMixed(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, random := startRack(t, analogVoter), rand.New(rand.NewPCG(1, 0))
		ear, sites := r.farEnd("ear"), analogSites(r)
		said, other := speech(t, 300).samples(t), readVoice(t, fieldWAV).part(0, 150).samples(t)
		sites[1].dopplerHz, sites[1].snr, sites[0].delay = 0, 20, 400*time.Millisecond
		heard, _ := sites[1].hear(random, said)
		playTimed(sites[1].send(random, heard), sites[0].send(random, other))
		time.Sleep(callOver)
		if snr := snrOf(said, recording{codec.L16, payloads(ear.packets(1))}.samples(t)); snr < 19 {
			t.Errorf("the first radio is heard at %.1f dB", snr)
		}
		if r.metric("roipd_frames_dropped_total", "reason=no_floor") == 0 {
			t.Error("the second radio was not kept out as a talker of its own")
		}
	})
}

func TestACallHasItsRepeaterAndSignalWithoutAVote(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		sites := threeSites()[:1]
		v, said := startVoting(t, "", 1, sites), speech(t, 450)
		v.call(said.as(t, codec.AMBE))
		call := v.onlyRecord("north")
		if call.Peer == nil || *call.Peer != 1 || call.BER == nil || *call.BER < 1 || *call.BER > 5 || call.RSSI == nil || math.Abs(float64(*call.RSSI+107)) > 3 {
			t.Errorf("%+v", call.Signal)
		}
	})
}
