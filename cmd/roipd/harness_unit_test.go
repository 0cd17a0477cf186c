package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/cmd/roipd/internal/cab"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

// A fleet is a site in whose files <secret NAME> and <public NAME> stand for keys.
type fleet struct {
	*testSite
	keys map[string]unit.Secret
	// unitProgram is the roipd that units run, if not the one under test.
	unitProgram string
}

var keyName = regexp.MustCompile(`<(secret|public) (\w+)>`)

func newFleet(tb testing.TB, config string) *fleet {
	tb.Helper()
	f := &fleet{keys: map[string]unit.Secret{}}
	f.testSite = newSite(tb, f.withKeys(config))
	return f
}

func (f *fleet) withKeys(text string) string {
	return keyName.ReplaceAllStringFunc(text, func(match string) string {
		parts := keyName.FindStringSubmatch(match)
		if _, isKnown := f.keys[parts[2]]; !isKnown {
			f.keys[parts[2]] = unit.NewSecret()
		}
		if parts[1] == "secret" {
			return f.keys[parts[2]].Reveal()
		}
		return f.keys[parts[2]].Public().String()
	})
}

func (f *fleet) units(rack string) (units []api.Unit) {
	f.tb.Helper()
	check(f.tb, json.Unmarshal([]byte(f.startOn(rack, "units", "--json").succeed()), &units))
	return units
}

// awaitUnit waits until a rack has the first unit of the config so.
func (f *fleet) awaitUnit(rack, what string, condition func(api.Unit) bool) (first api.Unit) {
	f.tb.Helper()
	eventually(f.tb, "the unit to be "+what+" on "+rack, func() bool {
		time.Sleep(50 * time.Millisecond) // each look is a process
		first = f.units(rack)[0]
		return condition(first)
	})
	return first
}

func (f *fleet) awaitUnitState(rack string, state api.UnitState) api.Unit {
	f.tb.Helper()
	return f.awaitUnit(rack, string(state), func(u api.Unit) bool { return u.State == state })
}

func (f *fleet) awaitAudit(rack string, texts ...string) {
	f.tb.Helper()
	for _, text := range texts {
		eventually(f.tb, text+" in the audit log", func() bool {
			log, _ := os.ReadFile(filepath.Join(filepath.Dir(f.path), "data", rack, "audit.jsonl"))
			return strings.Contains(string(log), text)
		})
	}
}

// A vehicle is a running "roipd unit".
type vehicle struct {
	*process
	commands io.Writer
	out      string
	answered int
}

// unitFile is the start of a unit's config.
func unitFile(id int, name string) string {
	return fmt.Sprintf("version: 1\nid: %d\nkey: <secret %s>\nsite_key: <public site>\ncodec: pcmu\n", id, name)
}

// forgiving makes a busy machine no reason to leave a path.
const forgiving = "heartbeat: {misses: 12}\nlimits: {deviations: 100, loss: 100, round_trip: 6s}\n"

func (f *fleet) startUnit(config string, flags ...string) *vehicle {
	f.tb.Helper()
	stdin, commands := openPipe(f.tb)
	v := &vehicle{commands: commands, out: filepath.Join(f.tb.TempDir(), "heard.wav")}
	v.process = launch{program: f.unitProgram, stdin: stdin}.start(f.tb, append([]string{"unit", "-c", f.sibling(f.withKeys(config)).path, "--json", "--exact", "--out", v.out}, flags...)...)
	f.tb.Cleanup(func() {
		if f.tb.Failed() {
			f.tb.Logf("the unit's events:\n%s", v.stdout.String())
		}
	})
	return v
}

// openPipe returns one that suits a command's standard input.
func openPipe(tb testing.TB) (out io.ReadCloser, in io.WriteCloser) {
	tb.Helper()
	if machineOf(tb) != nil {
		out, in = io.Pipe()
	} else {
		var err error
		out, in, err = os.Pipe()
		check(tb, err)
	}
	tb.Cleanup(func() { _, _ = out.Close(), in.Close() })
	return out, in
}

// drive is startUnit for one that must come onto its primary path.
func (f *fleet) drive(config string, flags ...string) *vehicle {
	f.tb.Helper()
	v := f.startUnit(config, flags...)
	v.awaitState("data", "primary")
	return v
}

func (v *vehicle) events(kinds ...cab.Kind) []cab.Event {
	text := v.stdout.String()
	return slices.DeleteFunc(jsonLines[cab.Event](v.tb, text[:strings.LastIndexByte(text, '\n')+1]), func(e cab.Event) bool { return !slices.Contains(kinds, e.Kind) })
}

// awaitEvent returns the event of a kind that has the number, from one.
func (v *vehicle) awaitEvent(number int, kinds ...cab.Kind) cab.Event {
	v.tb.Helper()
	v.await(fmt.Sprintf("%d events of kind %v", number, kinds), func() bool { return len(v.events(kinds...)) >= number })
	return v.events(kinds...)[number-1]
}

func (v *vehicle) awaitState(voice, path string) (last cab.Event) {
	v.tb.Helper()
	v.await("voice on "+voice+" with the data path "+path, func() bool {
		if states := v.events(cab.State); len(states) > 0 {
			last = states[len(states)-1]
		}
		return last.Voice == voice && last.Path == path
	})
	return last
}

func (v *vehicle) order(command string) {
	v.tb.Helper()
	_, err := fmt.Fprintln(v.commands, command)
	check(v.tb, err)
}

// wantOutcome waits for the next command to end, and wants it to fail with the text, or with none to succeed.
func (v *vehicle) wantOutcome(failure string) {
	v.tb.Helper()
	v.answered++
	if e := v.awaitEvent(v.answered, cab.Done, cab.Failed); !strings.Contains(e.Reason, failure) || (e.Kind == cab.Done) != (failure == "") {
		v.tb.Errorf("%s; want %s", e, cmp.Or(failure, "success"))
	}
}

func (v *vehicle) do(command, failure string) {
	v.tb.Helper()
	v.order(command)
	v.wantOutcome(failure)
}

// quit returns all that the unit has heard.
func (v *vehicle) quit() recording {
	v.tb.Helper()
	v.order("quit")
	if v.succeed(); len(v.events(cab.Start)) == 0 {
		return recording{format: codec.L16}
	}
	return readVoice(v.tb, v.out)
}

// A broadband is a data path between one unit and a rack, which keeps its packets in order.
type broadband struct {
	// delay, if set, gives that of each packet, or less than zero to lose it.
	delay atomic.Pointer[func() time.Duration]
	lost  atomic.Int64
	// downlink counts the bytes from the rack, with their IPv4 and UDP headers.
	downlink atomic.Int64
}

func (b *broadband) cut()  { b.delay.Store(new(func() time.Duration { return -1 })) }
func (b *broadband) mend() { b.delay.Store(nil) }

// broadband listens on the named port, and leads to a rack.
func (s *testSite) broadband(port, rack string) *broadband {
	b, queues := &broadband{}, [2]chan datagram{make(chan datagram, 4096), make(chan datagram, 4096)}
	var client netip.AddrPort
	var carriers sync.WaitGroup
	s.tb.Cleanup(func() {
		close(queues[0])
		close(queues[1])
		carriers.Wait()
	})
	relay := (*network)(nil).openSocket(s.tb, s.address(port), func(_ *socket, d datagram) {
		way := 1
		if d.to = client; d.from.String() != rack {
			way, client, d.to = 0, d.from, netip.MustParseAddrPort(rack)
		} else {
			b.downlink.Add(int64(len(d.data)) + 20 + 8)
		}
		var delay time.Duration
		if judge := b.delay.Load(); judge != nil {
			delay = (*judge)()
		}
		if d.at = d.at.Add(delay); delay >= 0 {
			queues[way] <- d
		} else {
			b.lost.Add(1)
		}
	})
	for _, queue := range queues {
		carriers.Go(func() {
			for d := range queue {
				time.Sleep(time.Until(d.at))
				relay.send(d.to.String(), d.data)
			}
		})
	}
	return b
}

// unitVoice is L16 frames that all differ, and that G.711 does not change.
func unitVoice(tb testing.TB, frames int) recording {
	return hiss(frames).as(tb, codec.PCMU).as(tb, codec.L16)
}

// unheard counts the frames that were said and are not among those heard.
func unheard(said, heard recording) (count int) {
	seen, size := map[string]bool{}, said.format.FrameSize()
	for frame := range slices.Chunk(heard.data, size) {
		seen[string(frame)] = true
	}
	for frame := range slices.Chunk(said.data, size) {
		if !seen[string(frame)] {
			count++
		}
	}
	return count
}

// awaitAll waits until an L16 stream has carried every frame, in however many calls.
func (s *socket) awaitAll(said recording) (packets []rtpPacket) {
	s.tb.Helper()
	eventually(s.tb, "the last frame on "+s.addr().String(), func() bool {
		packets = s.packets(1)
		return unheard(said.part(said.frames()-1, said.frames()), recording{codec.L16, payloads(packets)}) == 0
	})
	if count := unheard(said, recording{codec.L16, payloads(packets)}); count > 0 {
		s.tb.Errorf("%d frames of %d are lost", count, said.frames())
	}
	return packets
}
