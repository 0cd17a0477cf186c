package main

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/unit"
	"github.com/roipd/roipd/codec"
)

// defaultIdle is the time between an idle unit's heartbeats.
const defaultIdle = 25 * time.Second

// crowd is a rack with so many units in one talk group.
func crowd(b *testing.B, count int) (*fleet, *testRack) {
	b.Helper()
	var site strings.Builder
	site.WriteString("version: 1\nunit_key: <secret site>\nracks: [{name: north, http: $http, units: $units}]\n")
	site.WriteString("talkgroups: [{id: 1, rtp: [{listen: $rtp, codec: ambe, timeout: 5s}]}]\nunits:\n")
	for id := 1; id <= count; id++ {
		fmt.Fprintf(&site, "  - {id: %d, talkgroups: 1, public_key: <public u%[1]d>}\n", id)
	}
	f := newFleet(b, site.String())
	return f, f.run(rackLaunch{})
}

// muster runs a crowd's units in this process with the default settings, each on a socket of its own. They start
// one by one over a time, so that their heartbeats do not come together.
func (f *fleet) muster(r *testRack, over time.Duration, prepare func(*unit.Options)) {
	var units []*unit.Unit
	f.tb.Cleanup(func() {
		var closing sync.WaitGroup
		for _, u := range units {
			closing.Go(u.Close)
		}
		closing.Wait()
	})
	count, start := len(f.keys)-1, time.Now()
	for id := 1; id <= count; id++ {
		options := unit.Options{
			ID: bridge.RadioID(id), Key: f.keys[fmt.Sprint("u", id)], Groups: []bridge.GroupID{1},
			Service: unit.Service{SiteKey: f.keys["site"].Public(), Paths: []unit.DataPath{{Racks: []string{f.address("units")}}}},
		}
		prepare(&options)
		u, err := unit.Open(options)
		check(f.tb, err)
		units = append(units, u)
		time.Sleep(time.Until(start.Add(over / time.Duration(count) * time.Duration(id))))
	}
	r.awaitMetric(float64(count), "roipd_units", "state=data")
}

// frameCounter is a speaker that decodes nothing.
type frameCounter struct{ frames, calls *atomic.Int64 }

func (frameCounter) Output() bridge.Output                  { return bridge.Output{Format: codec.AMBE, Frames: 1} }
func (frameCounter) Start(*bridge.CallInfo, time.Time) bool { return true }
func (c frameCounter) Voice(*bridge.Burst, time.Time)       { c.frames.Add(1) }
func (c frameCounter) End(bool, time.Time) bool             { return c.calls.Add(1) > 0 }

// BenchmarkUnitsInACall counts every byte that the rack sends to 350 units from the start of a call to its end.
func BenchmarkUnitsInACall(b *testing.B) {
	const count, frames = 350, 600
	said := speech(b, frames).as(b, codec.AMBE)
	f, rack := crowd(b, count)
	heard := frameCounter{new(atomic.Int64), new(atomic.Int64)}
	var paths []*broadband
	f.muster(rack, time.Second, func(o *unit.Options) {
		port := fmt.Sprint("path", o.ID)
		paths, o.Speaker, o.Service.Paths[0].Racks[0] = append(paths, f.broadband(port, f.address("units"))), heard, f.address(port)
	})
	sent := func() (bytes float64) {
		for _, p := range paths {
			bytes += float64(p.downlink.Load())
		}
		return bytes
	}
	before, cpu, calls := sent(), rack.metric("process_cpu_seconds_total"), int64(0)
	for b.Loop() {
		calls++
		f.sayRTP("rtp", said)
		eventually(b, "the end of the call", func() bool { return heard.calls.Load() >= calls*count })
	}
	length := float64(calls) * (frames * codec.FrameDuration).Seconds()
	b.ReportMetric((sent()-before)*8/1e6/length, "Mbit/s")
	b.ReportMetric((rack.metric("process_cpu_seconds_total")-cpu)/length*100, "%core")
	if heard.frames.Load() != calls*count*frames {
		b.Errorf("the units heard %d frames of %d", heard.frames.Load(), calls*count*frames)
	}
}

// BenchmarkUnitsIdle takes the rack's CPU time over two rounds of heartbeats from 5,000 units.
func BenchmarkUnitsIdle(b *testing.B) {
	const count = 5000
	f, rack := crowd(b, count)
	f.muster(rack, defaultIdle, func(*unit.Options) {})
	time.Sleep(3 * time.Second) // for the registry's last save
	cpu, start := rack.metric("process_cpu_seconds_total"), time.Now()
	for b.Loop() {
		time.Sleep(2 * defaultIdle)
	}
	b.ReportMetric((rack.metric("process_cpu_seconds_total")-cpu)/time.Since(start).Seconds()*100, "%core")
	b.ReportMetric(rack.metric("process_resident_memory_bytes")/1e6, "MB")
	rack.wantMetric(count, "roipd_units", "state=data")
	rack.wantMetric(0, "roipd_unit_fallbacks_total")
}
