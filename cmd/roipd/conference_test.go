package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
)

func pureTone(hz float64, frames int) recording {
	r := recording{format: codec.L16}
	for i := range frames * codec.FrameSamples {
		r.data = binary.BigEndian.AppendUint16(r.data, uint16(int16(5000*math.Sin(2*math.Pi*hz*float64(i)/codec.SampleRate))))
	}
	return r
}

// pitchesIn returns those of the frequencies that are strong for at least a fifth of a second.
func pitchesIn(tb testing.TB, voice recording, frequencies ...float64) []float64 {
	if voice.format == 0 {
		return nil
	}
	const window = 2 * codec.FrameSamples
	return slices.DeleteFunc(slices.Clone(frequencies), func(hz float64) bool {
		strong := 0
		for samples := range slices.Chunk(voice.samples(tb), window) {
			var re, im float64
			for i, sample := range samples {
				sin, cos := math.Sincos(2 * math.Pi * hz * float64(i) / codec.SampleRate)
				re, im = re+sample*cos, im+sample*sin
			}
			if 2*math.Hypot(re, im)/window > 1200 {
				strong++
			}
		}
		return strong < 5
	})
}

const conferenceSite = `version: 1
racks:
  - name: a
    http: $http
    modules:
      - {name: hill, type: dmr-master, listen: $hill, password: pw}
      - {name: county, type: p25-reflector, listen: $county}
talkgroups:
  - id: 91
    floor: {talkers: 3}
    radio: [{modules: hill}, {modules: county}]
    rtp: [{listen: $rtp, send: $talker, timeout: 5s}, {send: $ear, catch_up: false}]
`

func TestThreeTalkersEachHearTheOthers(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		const byDMR, byP25, byRTP = 375.0, 750.0, 1125.0
		dmrCall, host := dmrPackets(t, pureTone(byDMR, 180).as(t, codec.AMBE), 1001, 91), openSocket(t, loopback(0))
		roipd(t, "replay", pureTone(byP25, 180).file(t), "--type", "p25-host", "--to", host.addr().String(), "--tg", "91", "--source", "2002")
		var p25Call [][]byte
		for _, d := range host.awaitEnds(1) {
			p25Call = append(p25Call, d.data)
		}
		r := startRack(t, conferenceSite)
		repeater, otherRepeater, gateway, otherGateway := r.repeater("hill", 1), r.repeater("hill", 2), r.gateway("county"), r.gateway("county")
		console, ear := r.farEnd("talker"), r.farEnd("ear")
		hill, county, entry := r.address("hill"), r.address("county"), r.address("rtp")
		var talkers sync.WaitGroup
		talkers.Go(func() { repeater.sendTimed(hill, asRepeater(1, dmrCall, 0), 3*codec.FrameDuration, nil) })
		talkers.Go(func() { gateway.stream(county, p25Call) })
		console.stream(entry, stockRTP(pureTone(byRTP, 180).as(t, codec.PCMU)))
		talkers.Wait()
		r.awaitMetric(3, "roipd_calls_ended_total")
		all := []float64{byDMR, byP25, byRTP}
		for name, c := range map[string]struct {
			heard recording
			want  []float64
		}{
			"the listener":       {recording{codec.PCMU, payloads(ear.packets(100))}, all},
			"the console":        {recording{codec.PCMU, payloads(console.packets(100))}, []float64{byDMR, byP25}},
			"the other repeater": {radioVoice(otherRepeater.awaitEnds(1)), all},
			"the other gateway":  {radioVoice(otherGateway.awaitEnds(1)), all},
		} {
			if got := pitchesIn(t, c.heard, all...); !slices.Equal(got, c.want) {
				t.Errorf("%s heard %v, want %v", name, got, c.want)
			}
		}
		if len(pitchesIn(t, radioVoice(repeater.datagrams()), byDMR)) > 0 ||
			len(pitchesIn(t, radioVoice(gateway.datagrams()), byP25)) > 0 {
			t.Error("a radio heard itself")
		}
	})
}

func TestOneTalkerInAConferenceIsUntouched(t *testing.T) {
	t.Parallel()
	r := startRack(t, conferenceSite)
	ear, said := r.farEnd("ear"), hiss(30).as(t, codec.PCMU)
	r.sayRTP("rtp", said)
	ear.wantUnbroken(0, said)
}

// counting is frames of one value each, in which a talker has a hexadecimal digit of its own for its count.
func counting(talker int) recording {
	r := recording{format: codec.L16}
	for n := range uint16(benchFrames) {
		r.data = append(r.data, bytes.Repeat(binary.BigEndian.AppendUint16(nil, 0x1000+n%16<<(4*talker)), codec.FrameSamples)...)
	}
	return r
}

// BenchmarkConferenceDelay takes, for each packet, the delay of the oldest frame in it.
func BenchmarkConferenceDelay(b *testing.B) {
	for _, talkers := range []int{1, 3} {
		b.Run(fmt.Sprint(talkers, "-talkers"), func(b *testing.B) {
			var delays []time.Duration
			for b.Loop() {
				c := startConference(b, talkers, 1, 1, codec.L16)
				sent := c.talk(counting)
				for _, p := range c.ears[0].packets(benchFrames) {
					if sum := binary.BigEndian.Uint16(p.Payload); int(sum>>12) == talkers {
						delays = append(delays, oldestIn(sum, p.at, sent))
					}
				}
				c.stop()
			}
			if reportDelays(b, delays); len(delays) < benchFrames*b.N*9/10 {
				b.Errorf("only %d packets had every talker", len(delays))
			}
		})
	}
}

func oldestIn(sum uint16, at time.Time, sent [][]time.Time) (age time.Duration) {
	for talker, times := range sent {
		for n, left := range slices.Backward(times) {
			if left.Before(at) && uint16(n%16) == sum>>(4*talker)&0xF {
				age = max(age, at.Sub(left))
				break
			}
		}
	}
	return age
}

// A conference has an entry for each talker, and others for the listeners.
type conference struct {
	*testRack
	mouths, ears []*socket
}

func startConference(b *testing.B, talkers, listeners, perEntry int, format codec.Format) *conference {
	var entries []string
	for i := range talkers {
		entries = append(entries, fmt.Sprintf("{listen: $in%d, send: $mouth%[1]d, codec: %s}", i, format))
	}
	for first := 0; first < listeners; first += perEntry {
		var ears []string
		for i := range perEntry {
			ears = append(ears, fmt.Sprint("$ear", first+i))
		}
		entries = append(entries, fmt.Sprintf("{send: [%s], codec: %s}", strings.Join(ears, ", "), format))
	}
	c := &conference{testRack: startRack(b, "version: 1\nracks: [{name: a, http: $http}]\n"+
		"talkgroups: [{id: 1, floor: {talkers: all}, rtp: ["+strings.Join(entries, ", ")+"]}]\n")}
	for i := range talkers {
		c.mouths = append(c.mouths, c.farEnd(fmt.Sprint("mouth", i)))
	}
	for i := range listeners {
		c.ears = append(c.ears, c.farEnd(fmt.Sprint("ear", i)))
	}
	return c
}

// talk spreads the talkers evenly over a frame's time, and returns when each sent its frames.
func (c *conference) talk(said func(talker int) recording) [][]time.Time {
	sent := make([][]time.Time, len(c.mouths))
	var calls [][][]byte
	for i := range c.mouths {
		calls = append(calls, stockRTP(said(i)))
	}
	var talkers sync.WaitGroup
	for i, mouth := range c.mouths {
		to := c.address(fmt.Sprint("in", i))
		talkers.Go(func() { sent[i] = mouth.sendTimed(to, calls[i], codec.FrameDuration, nil) })
		time.Sleep(codec.FrameDuration / time.Duration(len(c.mouths)))
	}
	talkers.Wait()
	return sent
}

func (c *conference) stop() {
	c.testRack.stop()
	for _, s := range slices.Concat(c.mouths, c.ears) {
		check(c.tb, s.conn.Close())
	}
}
