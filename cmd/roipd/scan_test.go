package main

import (
	"strings"
	"testing"

	"github.com/roipd/roipd/rack/api"
)

// scanGroups is threeGroups, and a scanner in a fourth that talks on $scanner and listens on $scan.
const scanGroups = threeGroups + `  - id: 4
    racks: [east, south]
    rtp:
      - {listen: $scanner, send: "127.0.0.1:$scan", scan: [{talkgroup: 1}, {talkgroup: 2, priority: 5}], scan_hang: 1m, ` + exact + `}
      - {send: "127.0.0.1:$ear4", ` + exact + `}
`

var loneScanSite = oneRack + strings.Replace(scanGroups, "[east, south]", "north", 1)

func TestScannerGoesByPriorityHangsAndTalksBack(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, loneScanSite)
		scan, one, two, own := r.farEnd("scan"), r.farEnd("ear1"), r.farEnd("ear2"), r.farEnd("ear4")
		r.keyUp(r.address("in3"), 'x')
		r.keyUp(r.address("in1"), 'a')
		scan.awaitMore('a')
		high := r.keyUp(r.address("in2"), 'b')
		scan.awaitMore('b')
		scan.wantWhole('b', high())
		one.awaitMore('a') // which the scanner does not go back to while it hangs

		reply := r.keyUp(r.address("scanner"), 'r')
		two.awaitMore('r')
		two.wantWhole('r', reply())
		r.awaitTalkers("north", 1, 0)
		scan.wantTurns("ab")
		one.wantTurns("a")
		own.wantTurns("")

		r.write(strings.Replace(loneScanSite, "scan_hang: 1m", "scan_hang: 0s", 1))
		r.reload()
		reply = r.keyUp(r.address("in2"), 'c')
		scan.awaitMore('c')
		reply()
		scan.awaitMore('a')
		scan.wantTurns("abca")
		played(t, scan.packets(1)) // one stream throughout
	})
}

func TestScannerTalksOnItsOwnGroupWhenNothingWasHeard(t *testing.T) {
	t.Parallel()
	r := startRack(t, loneScanSite)
	one, own := r.farEnd("ear1"), r.farEnd("ear4")
	r.keyUp(r.address("scanner"), 'r')
	own.awaitMore('r')
	one.wantTurns("")
}

func TestScannerFollowsPatchesWithoutABreak(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, loneScanSite)
		scan := r.farEnd("scan")
		release := r.keyUp(r.address("in1"), 'a')
		scan.awaitMore('a')
		r.wantDone("north", "patched", "patch", "1", "2")
		scan.awaitMore('a')
		scan.wantWhole('a', release())

		r.wantDone("north", "unpatched", "unpatch", "2")
		r.wantDone("north", "patched", "patch", "3", "2")
		release = r.keyUp(r.address("in3"), 'b')
		scan.awaitMore('b')
		scan.wantWhole('b', release())
		played(t, scan.packets(1))
		r.awaitTalkers("north", 2, 0)
		roipd(t, "talk", speech(t, 10).file(t), "--to", r.address("scanner"), "--codec", "l16", "--emergency")
		if e := r.awaitEmergencies("north", 1)[0]; e.TalkGroup != 2 {
			t.Errorf("the reply raised %+v", e)
		}
	})
}

func TestScannerOnAnotherRackHearsAndTalksBack(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		// But for the scanner, east would not be sent talk group 2, and north would not know who talks back.
		s := newSite(t, threeRacks+strings.ReplaceAll(scanGroups, "racks: north", "racks: [north, south]"))
		scan, two := s.farEnd("scan"), s.farEnd("ear2")
		s.runCluster("north", "south", "east")
		release := s.keyUp(s.on("north", "in2"), 'a')
		scan.awaitMore('a')
		release()
		s.awaitTalkers("east", 1, 0)
		s.keyUp(s.on("east", "scanner"), 'r')
		two.awaitMore('r')
		s.awaitStatus("north", "the reply", func(status api.Status) bool {
			talkers := status.TalkGroups[1].Talkers
			return len(talkers) == 1 && talkers[0].Member == s.expand("rtp:$scanner~4")
		})
	})
}
