package main

import (
	"bytes"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/rfsstest"
)

const (
	countyRFSS = "01.ad5.bee07"
	northRFSS  = "02.ad5.bee07"
	southRFSS  = "03.ad5.bee07"
	countyTG   = "bee07ad50333"
)

// issiSite is given more keys for the leg of the ISSI.
func issiSite(keys string) string {
	return `version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: state, type: issi, listen: $issi+8, rfss: 02.ad5.bee07, peers: [{rfss: 01.ad5.bee07, send: "127.0.0.1:$county"}]}
      - {name: p25, type: p25-reflector, listen: $p25}
      - {name: dmr, type: dmr-master, listen: $dmr, password: pw}
talkgroups:
  - id: 9
    radio: [{modules: [state], tg: 819` + keys + `}, {modules: [p25]}, {modules: [dmr]}]
    rtp: [{listen: $rtp, send: "127.0.0.1:$ear", codec: imbe}]
`
}

// issiRoles has those keys for each role of the module.
var issiRoles = map[string]string{"serving": ", home: " + countyRFSS, "home": ""}

// county starts an RFSS that knows the module on each rack.
func (s *testSite) county() *rfsstest.RFSS {
	options := rfsstest.Options{Name: countyRFSS, Listen: netip.MustParseAddrPort(s.address("county")), Peers: map[string]netip.AddrPort{
		northRFSS: netip.MustParseAddrPort(s.on("north", "issi")), southRFSS: netip.MustParseAddrPort(s.on("south", "issi")),
	}}
	if m := machineOf(s.tb); m != nil {
		options.Host = m.own
	}
	return rfsstest.New(s.tb, options)
}

// startISSI returns once the group is registered, one way or the other.
func startISSI(tb testing.TB, role string) (*testRack, *rfsstest.RFSS) {
	site := newSite(tb, issiSite(issiRoles[role]))
	county, r := site.county(), site.runRack("north")
	if role == "home" {
		county.Register(northRFSS, countyTG, 600)
	}
	site.awaitServing("north", "state")
	return r, county
}

// awaitSpurt waits until the RFSS has been sent a frame, and returns all its voice in the order of arrival.
func awaitSpurt(tb testing.TB, r *rfsstest.RFSS, last []byte) (packets []rfsstest.Packet) {
	tb.Helper()
	eventually(tb, "the last frame at the RFSS", func() bool {
		packets = nil
		for _, call := range r.Calls() {
			packets = append(packets, call.Packets(rfsstest.Progress)...)
		}
		return bytes.Contains(rfsstest.Frames(packets), last)
	})
	slices.SortStableFunc(packets, func(a, b rfsstest.Packet) int { return a.At.Compare(b.At) })
	return packets
}

func distinctIMBE(tb testing.TB, frames int) (said recording, last []byte) {
	said = speech(tb, frames).as(tb, codec.IMBE)
	for i := range frames {
		said.data[11*i+9] = byte(i) // bits that are hardly heard
	}
	return said, said.part(frames-1, frames).data
}

func TestAnISSICallReachesP25BitForBitAndDMRWithItsID(t *testing.T) {
	t.Parallel()
	for role := range issiRoles {
		inMemory(t, func(t *testing.T) {
			r, county := startISSI(t, role)
			gateway, repeater := r.gateway("p25"), r.repeater("dmr", 1)
			said, last := distinctIMBE(t, 54)
			call, _ := county.Invite(northRFSS, countyTG, "4;a")
			call.Speak(rfsstest.Packet{TSN: 3, Unit: 197}, rfsstest.Blocks(said.data))
			wantFrames(t, said, radioVoice(gateway.awaitEnds(1)))
			wantOneCall(t, gateway.datagrams(), callIdentity{Protocol: "p25", Source: 197, Destination: 9})
			wantFrames(t, said.as(t, codec.AMBE), radioVoice(repeater.awaitEnds(1)))
			wantOneCall(t, repeater.datagrams(), callIdentity{Protocol: "dmr", Source: 197, Destination: 9, Slot: 1})
			call.HangUp()

			time.Sleep(5 * time.Second)
			county.Behave(rfsstest.Habits{SetUp: 310 * time.Millisecond})
			r.replay(said.file(t), "p25", "--source", "204").succeed()
			if packets := awaitSpurt(t, county, last); !bytes.Equal(rfsstest.Frames(packets), said.data) || packets[0].Unit != 204 {
				t.Errorf("%s: the RFSS was sent %d frames from %d", role, len(packets), packets[0].Unit)
			}
		})
	}
}

func TestReplayPlaysIntoAnISSIInEitherRole(t *testing.T) {
	t.Parallel()
	for role := range issiRoles {
		inMemory(t, func(t *testing.T) {
			r, county := startISSI(t, role)
			ear := r.farEnd("ear")
			said, last := distinctIMBE(t, 36)
			r.replay(said.file(t), "state", "--source", "204").succeed()
			if source := taggedSource(ear.awaitVoice(said)[0]); source != 204 {
				t.Errorf("%s: the call is from %d", role, source)
			}
			if role == "home" {
				awaitSpurt(t, county, last)
			}
			refused := r.replay(said.file(t), "state", "--tg", "5")
			if refused.wait() == 0 || !strings.Contains(refused.stderr.String(), "Unknown target group") {
				t.Errorf("%s: a call to another group gave %q", role, refused.stderr.String())
			}
			if listed := roipd(t, "refusals", "-c", r.path); !strings.Contains(listed, "unmapped") {
				t.Errorf("%s: the refusals are %q", role, listed)
			}
		})
	}
}

func TestALegsHomeIsChecked(t *testing.T) {
	t.Parallel()
	for config, want := range map[string]string{
		issiSite(", home: 04.ad5.bee07"):                                       "04.ad5.bee07 is not among the peers",
		issiSite(", home: county"):                                             `"county" is not the name of an RFSS`,
		strings.Replace(issiSite(""), "[p25]", "[p25], home: 01.ad5.bee07", 1): "module p25 (p25-reflector) have none",
	} {
		_, err := configs.Load(newSite(t, config).path)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// issiPair has a module on each rack, each with a name of its own. The console talks to both racks.
func issiPair(role string) string {
	config := `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - name: north
    http: $http
    cluster: $cluster
    modules: [{name: north-issi, type: issi, listen: $issi+8, rfss: 02.ad5.bee07, hold_down: 0s, peers: PEERS}]
  - name: south
    address: 127.0.0.2
    http: $http
    cluster: $cluster
    modules: [{name: south-issi, type: issi, listen: $issi, rfss: 03.ad5.bee07, peers: PEERS}]
talkgroups:
  - id: 9
    racks: [north, south]
    radio: [{modules: [north-issi, south-issi], tg: 819, priority: 5` + issiRoles[role] + `}]
    rtp: [{listen: $rtp, send: "127.0.0.1:$ear", codec: imbe}]
`
	return strings.ReplaceAll(config, "PEERS", `[{rfss: 01.ad5.bee07, send: "127.0.0.1:$county", always: true}]`)
}

// arbitrate makes the county a home that repeats the north's spurt to the south, and keeps the floor for a talker until
// it has been silent for 200 ms, as NIST's tool does.
func arbitrate(county *rfsstest.RFSS) {
	var mu sync.Mutex
	var holder *rfsstest.Call
	var timeout *time.Timer
	south, _ := county.Invite(southRFSS, countyTG, "4;a")
	release := func() {
		mu.Lock()
		defer mu.Unlock()
		holder = nil
		south.Send(rfsstest.Packet{Kind: rfsstest.End, TSN: 3})
	}
	county.Behave(rfsstest.Habits{
		Requested: func(call *rfsstest.Call, p rfsstest.Packet) {
			mu.Lock()
			defer mu.Unlock()
			verdict := rfsstest.Deny
			if holder == nil || holder == call {
				holder, verdict = call, rfsstest.Grant
			}
			call.Send(rfsstest.Packet{Kind: verdict, TSN: p.TSN})
		},
		Heard: func(call *rfsstest.Call, p rfsstest.Packet) {
			if call == south || p.Kind != rfsstest.Progress {
				return
			}
			if timeout != nil {
				timeout.Stop()
			}
			timeout, p.TSN = time.AfterFunc(200*time.Millisecond, release), 3
			south.Send(p)
		},
	})
}

// killInISSICall kills the rack that is sending a call to an RFSS, and returns the longest pause there.
func killInISSICall(tb testing.TB, role string) (pause time.Duration) {
	site := newSite(tb, issiPair(role))
	county, racks := site.county(), site.runCluster("north", "south")
	site.awaitServing("south", "north-issi")
	racks[1].awaitMetric(1, "roipd_module_up", "module=south-issi")
	if role == "serving" {
		arbitrate(county)
	}
	said, last := distinctIMBE(tb, 100)
	talker := openSocket(tb, loopback(0))
	talker.broadcast(stockRTP(said), []string{site.on("north", "rtp"), site.on("south", "rtp")}, 40, racks[0].crash)
	packets := awaitSpurt(tb, county, last)
	for i := 1; i < len(packets); i++ {
		pause = max(pause, packets[i].At.Sub(packets[i-1].At))
	}
	heard := recording{codec.IMBE, rfsstest.Frames(packets)}
	if lost := unheard(said, heard); lost > 0 || heard.withoutFiller().frames() > said.frames()+4 {
		tb.Errorf("%s: the RFSS was sent %d frames, and not %d of the %d said", role, heard.frames(), lost, said.frames())
	}
	racks[1].stop()
	return pause
}

func TestTheStandbyCarriesOnACallToAnRFSS(t *testing.T) {
	t.Parallel()
	for role := range issiRoles {
		inMemory(t, func(t *testing.T) {
			if pause := killInISSICall(t, role); pause > 300*time.Millisecond {
				t.Errorf("%s: the pause was %v", role, pause)
			}
		})
	}
}

func TestOurOwnCallThatAHomeSendsToTheStandbyIsNoSecondCall(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		site := newSite(t, issiPair("serving"))
		county, racks := site.county(), site.runCluster("north", "south")
		site.awaitServing("south", "north-issi")
		racks[1].awaitMetric(1, "roipd_module_up", "module=south-issi")
		arbitrate(county)
		said, last := distinctIMBE(t, 100)
		openSocket(t, loopback(0)).stream(site.on("north", "rtp"), stockRTP(said))
		awaitSpurt(t, county, last)
		time.Sleep(10 * time.Second)
		if calls := site.awaitRecords("north", 1); len(calls) != 1 {
			t.Errorf("the records are %s", asText(calls))
		}
	})
}

// The call goes from the RFSS to a gateway, which then sends the same records back.
func TestAnEncryptedCallCrossesBetweenISSIAndAReflector(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, county := startISSI(t, "serving")
		gateway := r.gateway("p25")
		said, last := distinctIMBE(t, 54)
		blocks := rfsstest.Blocks(said.data)
		syncOf := func(blocks [][]byte, at int) (sync []byte) {
			for _, block := range blocks {
				if block[0] >= 0x6D && block[0] <= 0x70 {
					sync = append(sync, block[at:][:3]...)
				}
			}
			return sync
		}
		for i := 11; i < len(blocks); i += 18 {
			for j, field := range []string{"abc", "def", "gh" + string(rune(i)), "\x84\x12\x34"} {
				copy(blocks[i+j][14:], field)
			}
		}
		call, _ := county.Invite(northRFSS, countyTG, "4;a")
		call.Speak(rfsstest.Packet{TSN: 3, Unit: 197, Options: 0x44, Header: []byte("123456789\x84\x12\x34\x00\x03\x33\x29\x30\x00")}, blocks)
		var records, back [][]byte
		for _, d := range gateway.awaitEnds(1)[1:] {
			records = append(records, d.data)
		}
		if !bytes.Equal(radioVoice(gateway.datagrams()).data, said.data) || !bytes.Equal(syncOf(records, 1), syncOf(blocks, 14)) {
			t.Fatalf("the gateway was sent %x", records)
		}
		time.Sleep(5 * time.Second)
		gateway.stream(r.address("p25"), records)
		packets := awaitSpurt(t, county, last)
		for _, p := range packets {
			back = append(back, p.Blocks...)
		}
		if !bytes.Equal(rfsstest.Frames(packets), said.data) || !bytes.Equal(syncOf(back, 14), syncOf(blocks, 14)) || packets[0].Options&0x40 == 0 {
			t.Fatalf("the RFSS was sent %x", back)
		}
	})
}
