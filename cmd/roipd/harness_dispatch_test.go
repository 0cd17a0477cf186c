package main

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// exact is the keys of an rtp entry that passes frames as they are, however busy the machine is.
const exact = "codec: l16, catch_up: false, timeout: 10s"

// keyUp talks to an L16 entry until it is released. Each frame is a steady hiss that starts with the talker's
// letter and the frame's number. Release returns how many there were. To the loop guard, two such talkers are echoes.
func (s *testSite) keyUp(address string, letter byte) (release func() int) {
	talker, stop, frames := openSocket(s.tb, loopback(0)), make(chan struct{}), 0
	header := rtp.Header{Version: 2, PayloadType: 97, SSRC: rand.Uint32()}
	var talking sync.WaitGroup
	talking.Go(func() {
		for clock := time.Tick(codec.FrameDuration); ; {
			frame := hiss(1).data
			binary.BigEndian.PutUint32(frame, uint32(letter)<<16|uint32(frames))
			data, _ := (&rtp.Packet{Header: header, Payload: frame}).Marshal() // with no extension it cannot fail
			talker.send(address, data)
			frames, header.SequenceNumber, header.Timestamp = frames+1, header.SequenceNumber+1, header.Timestamp+codec.FrameSamples
			select {
			case <-clock:
			case <-stop:
				goodbye, _ := (&rtcp.Goodbye{Sources: []uint32{header.SSRC}}).Marshal() // likewise
				talker.send(address, goodbye)
				return
			}
		}
	})
	release = sync.OnceValue(func() int {
		close(stop)
		talking.Wait()
		return frames
	})
	s.tb.Cleanup(func() { release() })
	return release
}

// lettered returns the numbers of the frames heard from each talker, and the talkers' letters in turn.
func (s *socket) lettered() (frames map[byte][]int, turns string) {
	frames = map[byte][]int{}
	for _, p := range s.packets(0) {
		letter := p.Payload[1]
		if frames[letter] = append(frames[letter], int(binary.BigEndian.Uint16(p.Payload[2:]))); !strings.HasSuffix(turns, string(letter)) {
			turns += string(letter)
		}
	}
	return frames, turns
}

// awaitMore waits until another quarter of a second of a talker has been heard.
func (s *socket) awaitMore(letter byte) {
	s.tb.Helper()
	before, _ := s.lettered()
	eventually(s.tb, fmt.Sprintf("talker %c on %s", letter, s.addr()), func() bool {
		frames, _ := s.lettered()
		return len(frames[letter]) > len(before[letter])+12
	})
}

// wantWhole waits for a talker's last frame, and wants each of its frames once.
func (s *socket) wantWhole(letter byte, count int) {
	s.tb.Helper()
	var heard []int
	eventually(s.tb, fmt.Sprintf("the end of talker %c on %s", letter, s.addr()), func() bool {
		frames, _ := s.lettered()
		heard = frames[letter]
		return slices.Contains(heard, count-1)
	})
	if len(heard) != count || !slices.IsSorted(heard) {
		s.tb.Errorf("of the %d frames of talker %c, %s heard %v", count, letter, s.addr(), heard)
	}
}

func (s *socket) wantTurns(want string) {
	s.tb.Helper()
	if _, turns := s.lettered(); turns != want {
		s.tb.Errorf("%s heard the talkers %q, want %q", s.addr(), turns, want)
	}
}

func (s *testSite) startOn(rack string, args ...string) *process {
	s.tb.Helper()
	return startRoipd(s.tb, slices.Concat(args, []string{"-c", s.path, "--rack", rack})...)
}

// wantDone runs a command on a rack, and wants it to succeed and print the text.
func (s *testSite) wantDone(rack, text string, args ...string) {
	s.tb.Helper()
	if out := s.startOn(rack, args...).succeed(); !strings.Contains(out, text) {
		s.tb.Errorf("%q printed %q, want %q", args, out, text)
	}
}

func (s *testSite) wantRefused(rack string, status int, text string, args ...string) {
	s.tb.Helper()
	if p := s.startOn(rack, args...); p.wait() != status || !strings.Contains(p.stderr.String(), text) {
		s.tb.Errorf("%q: status %d and %q, want %d and %q", args, p.wait(), p.stderr.String(), status, text)
	}
}

func (s *testSite) awaitStatus(rack, what string, condition func(api.Status) bool) (status api.Status) {
	s.tb.Helper()
	eventually(s.tb, what+" on "+rack, func() bool {
		time.Sleep(50 * time.Millisecond) // each look is a process
		status = s.status(rack)
		return condition(status)
	})
	return status
}

// awaitTalkers waits until so many have the floor of the talk group at that place in the config.
func (s *testSite) awaitTalkers(rack string, place, count int) []api.Talker {
	s.tb.Helper()
	return s.awaitStatus(rack, plural(count, "talker"), func(status api.Status) bool {
		return len(status.TalkGroups[place].Talkers) == count
	}).TalkGroups[place].Talkers
}

func hasAlarm(status api.Status, kind api.AlarmKind) bool {
	return slices.ContainsFunc(status.Alarms, func(a api.Alarm) bool { return a.Kind == kind })
}

// A follower is a running "roipd events".
type follower struct{ *process }

func (s *testSite) follow(rack string) follower {
	s.tb.Helper()
	f := follower{s.startOn(rack, "events", "--json")}
	f.awaitLog("following rack " + rack)
	return f
}

// awaitEvents waits for so many events of a kind, and returns all of that kind.
func (f follower) awaitEvents(kind api.EventKind, count int) (found []api.Event) {
	f.tb.Helper()
	f.await(fmt.Sprintf("%d events of kind %s", count, kind), func() bool {
		text := f.stdout.String()
		found = slices.DeleteFunc(jsonLines[api.Event](f.tb, text[:strings.LastIndexByte(text, '\n')+1]), func(e api.Event) bool { return e.Kind != kind })
		return len(found) >= count
	})
	return found
}

type auditLine struct {
	Version                        int
	Rack, Action, By, From, Reason string
	TalkGroups                     []int
	Talker                         api.Talker
	Emergency                      api.Emergency
}

// wantAudit wants a rack's audit log to have just these actions.
func (s *testSite) wantAudit(rack string, actions ...string) []auditLine {
	s.tb.Helper()
	lines := jsonLines[auditLine](s.tb, string(readFile(s.tb, filepath.Join(filepath.Dir(s.path), "data", rack, "audit.jsonl"))))
	if !slices.EqualFunc(lines, actions, func(l auditLine, action string) bool { return l.Action == action && l.Version == 1 && l.Rack == rack }) {
		s.tb.Fatalf("the audit log has %+v, want %q", lines, actions)
	}
	return lines
}

// crash kills a rack, and waits until its ports are free.
func (r *testRack) crash() {
	r.tb.Helper()
	r.signal(os.Kill)
	r.wait()
}

const (
	oneRack  = "version: 1\nracks: [{name: north, http: $http}]\n"
	twoRacks = `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - {name: north, http: $http, cluster: $cluster}
  - {name: south, address: 127.0.0.2, http: $http, cluster: $cluster}
`
	threeRacks = twoRacks + "  - {name: east, address: 127.0.0.3, http: $http, cluster: $cluster}\n"
)
