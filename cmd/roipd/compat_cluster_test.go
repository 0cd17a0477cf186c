//go:build compat

package main

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
)

// In mixedSite, north is the home of every talk group. The loop guard is off, since it takes one hiss for another.
const mixedSite = `version: 1
cluster_key: sixteen-characters-or-more
unit_key: <secret site>
racks:
  - name: north
    http: $http
    cluster: $cluster
    units: $units
    overload: {max_cpu: 0}
    modules: [{name: north-base, type: usrp, listen: $usrp, send: "127.0.0.1:$northNode", hold_down: 0s, timeout: 10s}]
  - name: south
    address: 127.0.0.2
    http: $http
    cluster: $cluster
    units: $units
    overload: {max_cpu: 0}
    modules: [{name: south-base, type: usrp, listen: $usrp, send: "127.0.0.1:$southNode", hold_down: 0s, timeout: 10s}]
units: [{id: 104, name: engine, public_key: <public engine>, talkgroups: 3}]
talkgroups:
  - {id: 1, racks: [north, south], loop_guard: 0s, radio: [{modules: north-base, catch_up: false}, {modules: south-base, catch_up: false}]}
  - {id: 2, racks: [north, south], loop_guard: 0s, rtp: [{listen: $rtp, ` + exact + `}, {send: "127.0.0.1:$ear", ` + exact + `}]}
  - {id: 3, racks: [north, south], loop_guard: 0s, rtp: [{listen: $brief, codec: l16, timeout: 2s}]}
`

// A mixedRack is one of a cluster's two, with a config file of its own and its own build's commands.
type mixedRack struct {
	*testRack
	build *compatBuild
	name  string
	// greetings are the packets of a newer trunk that it refused, before the other rack had learnt its version.
	greetings float64
}

func (r *mixedRack) operate(args ...string) string {
	r.tb.Helper()
	return r.build.operate(r.testSite, r.name, args...)
}

func (r *mixedRack) awaitShown(what string, condition func(api.Status) bool) {
	r.tb.Helper()
	r.await(what+" on "+r.name, func() bool {
		return condition(answerOf[api.Status](r.withToken(r.name), http.StatusOK, "GET status", ""))
	})
}

func (r *mixedRack) awaitHome(home string) {
	r.tb.Helper()
	r.awaitShown(home+" as the home", func(status api.Status) bool {
		return !slices.ContainsFunc(status.TalkGroups, func(g api.TalkGroup) bool { return g.Home != home })
	})
}

type mixedCluster struct {
	*fleet
	north, south      *mixedRack
	partingsWhenWhole int
}

func (c *mixedCluster) partings() int {
	return strings.Count(c.north.stderr.String()+c.south.stderr.String(), "rack is not heard")
}

// wantAllUnderstood wants the racks to have refused nothing but greetings. More of those follow if a stall has parted them.
func (c *mixedCluster) wantAllUnderstood() {
	c.tb.Helper()
	for _, r := range []*mixedRack{c.north, c.south} {
		r.wantMetric(0, "roipd_packets_dropped_total", "reason=malformed")
		if refused := r.metric("roipd_packets_dropped_total", "reason=unsupported") - r.greetings; refused > 0 && c.partings() == c.partingsWhenWhole {
			c.tb.Errorf("%s has refused %v packets as unsupported", r.name, refused)
		}
	}
}

// inMixedClusters runs a test with the release as north and the working tree as south, and the other way round. So
// whatever goes from north to south is tried in both directions.
func inMixedClusters(t *testing.T, test func(t *testing.T, c *mixedCluster)) {
	inBothRoles(t, "north", func(t *testing.T, north, south *compatBuild) {
		c := &mixedCluster{fleet: newFleet(t, mixedSite)}
		c.north = &mixedRack{testRack: north.runRack(c.testSite, "north"), build: north, name: "north"}
		c.south = &mixedRack{testRack: south.runRack(c.sibling(c.withKeys(mixedSite)), "south"), build: south, name: "south"}
		c.awaitWhole()
		test(t, c)
		c.wantAllUnderstood()
	})
}

func (c *mixedCluster) awaitWhole() {
	c.tb.Helper()
	for _, r := range []*mixedRack{c.north, c.south} {
		r.awaitShown("both racks and their modules", func(status api.Status) bool {
			return !slices.ContainsFunc(status.Racks, func(r api.Rack) bool { return r.State != "up" || !r.Member }) &&
				!slices.ContainsFunc(status.TalkGroups[0].Legs, func(l api.Leg) bool { return l.Serving == "" })
		})
		r.awaitHome("north")
		r.greetings = r.metric("roipd_packets_dropped_total", "reason=unsupported")
	}
	c.partingsWhenWhole = c.partings()
}

func TestCompatClusterCalls(t *testing.T) {
	inMixedClusters(t, func(t *testing.T, c *mixedCluster) {
		for _, way := range [][2]*mixedRack{{c.south, c.north}, {c.north, c.south}} {
			from, to := way[0], way[1]
			radio, said := c.farEnd(to.name+"Node"), hiss(40)
			openSocket(t, loopback(0)).stream(c.on(from.name, "usrp"), usrpPackets(said))
			to.await("every frame from "+from.name+" on the radio of "+to.name, func() bool { return unheard(said, radioVoice(radio.datagrams())) == 0 })
			radio.awaitEnds(1)
			check(t, radio.conn.Close())
		}
	})
}

// The rack that hears a talker tells the home who it is, and why it has ended. The home tells it of a revocation.
func TestCompatClusterTalkersAndEndReasons(t *testing.T) {
	inMixedClusters(t, func(t *testing.T, c *mixedCluster) {
		events := follower{c.north.build.start(t, "events", "--json", "-c", c.path, "--rack", "north")}
		events.awaitLog("following")
		awaitEnd := func(reason string, source bridge.RadioID, alias string) {
			t.Helper()
			c.north.await(fmt.Sprintf("the end %q of radio %d %q", reason, source, alias), func() bool {
				return slices.ContainsFunc(events.awaitEvents(api.CallEnded, 0), func(e api.Event) bool {
					return e.Reason == reason && e.Talker.Source == source && e.Talker.Alias == alias
				})
			})
		}
		c.south.build.start(t, "talk", hiss(25).file(t), "--to", c.on("south", "rtp"), "--codec", "l16", "--source", "77", "--alias", "Medic 1").succeed()
		awaitEnd("released", 77, "Medic 1")

		talker := c.south.build.start(t, "talk", hiss(3000).file(t), "--to", c.on("south", "brief"), "--codec", "l16", "--source", "78")
		c.north.awaitShown("the talker", func(status api.Status) bool { return len(status.TalkGroups[2].Talkers) == 1 })
		check(t, talker.command.Process.Kill())
		awaitEnd("timeout", 78, "")

		c.keyUp(c.on("south", "rtp"), 'a')
		c.south.awaitShown("the talker", func(status api.Status) bool { return len(status.TalkGroups[1].Talkers) == 1 })
		c.north.awaitShown("the talker", func(status api.Status) bool { return len(status.TalkGroups[1].Talkers) == 1 })
		c.north.operate("revoke", "2")
		awaitEnd("revoked", 0, "")
		c.south.awaitMetric(1, "roipd_calls_ended_total", "reason=revoked")
	})
}

func TestCompatClusterFailover(t *testing.T) {
	inMixedClusters(t, func(t *testing.T, c *mixedCluster) {
		ear := c.farEnd("ear")
		awaitSender := func(rack string) {
			t.Helper()
			before := len(ear.datagrams())
			eventually(t, "half a second of voice from "+rack, func() bool {
				last := slices.Clone(ear.datagrams()[before:])
				return len(slices.DeleteFunc(last, func(d datagram) bool { return d.from.Addr().String() != rackHosts[rack] })) >= 25
			})
		}
		release := c.keyUp(c.on("south", "rtp"), 'a')
		awaitSender("north")
		c.wantAllUnderstood()
		c.north.crash()
		awaitSender("south")
		c.south.awaitHome("south")
		count := release()
		eventually(t, fmt.Sprint("all ", count, " frames"), func() bool {
			frames, _ := ear.lettered()
			return len(slices.Compact(slices.Sorted(slices.Values(frames['a'])))) == count
		})
		played(t, ear.packets(1)) // one stream throughout, so south has read north's checkpoints

		c.north.testRack = c.north.build.runRack(c.testSite, "north")
		c.awaitWhole()
		c.keyUp(c.on("south", "rtp"), 'b')
		awaitSender("north")
	})
}

// The talker is on the rack that stays up. The racks take their turns in either order.
func TestCompatRollingUpgradeLosesNoFrame(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, current *compatBuild) {
		c := &mixedCluster{fleet: newFleet(t, mixedSite)}
		c.north = &mixedRack{testRack: released.runRack(c.testSite, "north"), name: "north"}
		c.south = &mixedRack{testRack: released.runRack(c.sibling(c.withKeys(mixedSite)), "south"), name: "south"}
		c.awaitWhole()
		ear := c.farEnd("ear")
		for letter, way := range map[byte][2]*mixedRack{'n': {c.north, c.south}, 's': {c.south, c.north}} {
			upgraded, other := way[0], way[1]
			release := c.keyUp(c.on(other.name, "rtp"), letter)
			ear.awaitMore(letter)
			upgraded.signal(syscall.SIGTERM)
			upgraded.wait()
			upgraded.testRack = current.runRack(upgraded.testSite, upgraded.name)
			c.awaitWhole()
			ear.awaitMore(letter)
			count := release()
			eventually(t, fmt.Sprint("all ", count, " frames while ", upgraded.name, " is upgraded"), func() bool {
				frames, _ := ear.lettered()
				return len(slices.Compact(slices.Sorted(slices.Values(frames[letter])))) == count
			})
		}
		played(t, ear.packets(1))
	})
}

func TestCompatASiteCanRefuseTheFirstTrunk(t *testing.T) {
	againstEachRelease(t, func(t *testing.T, released, current *compatBuild) {
		f := newFleet(t, mixedSite)
		released.runRack(f.testSite, "north")
		south := &mixedRack{testRack: current.runRack(f.sibling(f.withKeys(mixedSite+"min_trunk_version: 2\n")), "south"), name: "south"}
		south.awaitLog("min_trunk_version")
		south.awaitHome("south")
	})
}

func TestCompatClusterLogins(t *testing.T) {
	config := strings.NewReplacer(
		`type: usrp, listen: $usrp, send: "127.0.0.1:$northNode", hold_down: 0s, timeout: 10s`, "type: dmr-master, listen: $dmr, password: pw",
		`type: usrp, listen: $usrp, send: "127.0.0.1:$southNode", hold_down: 0s, timeout: 10s`, "type: dmr-master, listen: $dmr, password: pw",
		"{modules: north-base, catch_up: false}, {modules: south-base, catch_up: false}", "{modules: [north-base, south-base]}",
	).Replace(mixedSite)
	inBothRoles(t, "north", func(t *testing.T, first, second *compatBuild) {
		f := newFleet(t, config)
		north := &mixedRack{testRack: first.runRack(f.testSite, "north"), build: first, name: "north"}
		early := north.repeater("dmr", 310001)
		south := &mixedRack{testRack: second.runRack(f.sibling(f.withKeys(config)), "south"), build: second, name: "south"}
		south.awaitHome("north")
		late := north.repeater("dmr", 310002)
		south.awaitShown("both repeaters", func(status api.Status) bool { return status.Modules[0].Peers == 2 })
		time.Sleep(time.Second) // nothing shows a login that is only lent
		north.crash()
		early.ask(f.on("south", "dmr"), homebrewMessage("RPTPING", 310001, nil), "MSTPONG")
		late.ask(f.on("south", "dmr"), homebrewMessage("RPTPING", 310002, nil), "MSTPONG")
	})
}

func TestCompatClusterConfigEdits(t *testing.T) {
	inMixedClusters(t, func(t *testing.T, c *mixedCluster) {
		awaitRevision := func(from, to *mixedRack, number uint32, name string) {
			t.Helper()
			to.awaitShown("the talk group "+name, func(status api.Status) bool {
				return slices.ContainsFunc(status.TalkGroups, func(g api.TalkGroup) bool { return g.Name == name }) &&
					!slices.ContainsFunc(status.Racks, func(r api.Rack) bool { return r.Revision != number })
			})
			to.await("the same file on both racks", func() bool { return string(readFile(t, to.path)) == string(readFile(t, from.path)) })
		}
		c.north.write(c.withKeys(mixedSite) + "  - {id: 4, name: Roads} # by hand\n")
		c.north.reload()
		awaitRevision(c.north, c.south, 2, "Roads")
		c.south.withToken("south").want(http.StatusOK, "POST config/changes", `{"list": "talkgroups", "after": {"id": "5", "name": "Parks"}}`)
		awaitRevision(c.south, c.north, 3, "Parks")
		for _, r := range []*mixedRack{c.north, c.south} {
			r.wantMetric(0, "roipd_alarms", "kind=config_conflict")
			r.wantMetric(0, "roipd_alarms", "kind=config_refused")
		}
	})
}

func TestCompatClusterEmergencies(t *testing.T) {
	inMixedClusters(t, func(t *testing.T, c *mixedCluster) {
		c.north.build.start(t, "talk", hiss(25).file(t), "--to", c.on("north", "rtp"), "--codec", "l16", "--source", "77", "--emergency").succeed()
		c.south.awaitShown("the emergency", func(status api.Status) bool {
			return len(status.Emergencies) == 1 && status.Emergencies[0].Source == 77 && status.Emergencies[0].TalkGroup == 2
		})
		for _, r := range []*mixedRack{c.north, c.south} { // or the call would raise it again
			r.awaitMetric(1, "roipd_calls_ended_total", "talkgroup=2", "reason=released")
		}
		c.south.operate("acknowledge", "2")
		c.north.awaitShown("the acknowledgement", func(status api.Status) bool { return len(status.Emergencies) == 0 })
	})
}

func TestCompatClusterPatches(t *testing.T) {
	inMixedClusters(t, func(t *testing.T, c *mixedCluster) {
		awaitPatchedInto := func(id bridge.GroupID) {
			t.Helper()
			for _, r := range []*mixedRack{c.north, c.south} {
				r.awaitShown(fmt.Sprint("talk group 2 patched into ", id), func(status api.Status) bool { return status.TalkGroups[1].PatchedInto == id })
			}
			c.awaitWhole()
		}
		c.farEnd("southNode") // a node whose port is closed takes its module out of service
		c.north.operate("patch", "1", "2")
		awaitPatchedInto(1)
		radio := c.farEnd("northNode")
		release := c.keyUp(c.on("south", "rtp"), 'a')
		c.north.await("the call through the patch", func() bool { return len(radioVoice(radio.datagrams()).data) > 0 })
		release()
		c.south.operate("unpatch", "2")
		awaitPatchedInto(0)
	})
}

// What north is asked about the site, it asks of south.
func TestCompatClusterQuestions(t *testing.T) {
	inMixedClusters(t, func(t *testing.T, c *mixedCluster) {
		c.unitProgram = c.south.build.program
		engine := c.drive(unitFile(104, "engine") + forgiving + "talkgroups: 3\nracks: 127.0.0.2:$units\n")
		engine.do("talk 3 "+unitVoice(t, 25).file(t), "")
		c.south.operate("fallback", "--unit", "engine", "--reason", "a drill")
		c.south.operate("import", writeFile(t, "radios.csv", []byte("Name;Call Type;Radio ID\nEngine 4;Private Call;3100104\n")))
		admin := c.north.withToken("north")
		admin.want(http.StatusAccepted, "PUT modules/south-base/drain", "")
		c.south.awaitMetric(1, "roipd_module_state", "module=south-base", "state=draining")
		for route, text := range map[string]string{
			"GET status": `"state":"draining"`, "GET calls": `"source":104`, "GET calls.json": `"source":104`, "GET audit": "a drill",
			"GET units": `"ordered":true`, "GET talkgroups/1/members": "south-base", "GET radios.csv": "3100104,Engine 4",
		} {
			c.north.await(text+" in "+route, func() bool {
				_, _, answer := admin.send(route, "")
				return strings.Contains(answer, text)
			})
		}
	})
}
