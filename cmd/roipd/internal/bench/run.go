//go:build linux

package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"
)

// lingering is how long listeners wait after the last call, for a server that is behind.
const lingering = time.Second

// Run puts a load, which has passed Check, on a server.
func Run(ctx context.Context, server Server, load *Load, cores Cores) (report *Report, err error) {
	scripts, err := newScripts(load)
	if err != nil {
		return nil, err
	}
	setup, c := &Setup{Load: load, Ports: &Ports{}, Cores: cores}, &crowd{load: load, inbox: newInbox()}
	if setup.Folder, err = os.MkdirTemp("", "roipd-bench"); err != nil {
		return nil, err
	}
	defer os.RemoveAll(setup.Folder) //nolint:errcheck // it is in the temporary folder
	defer c.close()
	if err := c.openRTP(setup); err != nil {
		return nil, err
	}
	site, err := server.Start(ctx, setup)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", server, err)
	}
	defer func() { err = cmp.Or(site.Stop(), err) }()
	defer c.leave()
	if load.Junk > 0 && len(site.Exposed) == 0 {
		return nil, errors.New("junk is sent only to a rack that was started for the run")
	}
	if err := c.join(ctx, site, scripts); err != nil {
		return nil, err
	}
	report = &Report{Version: reportVersion, Server: server.String(), Start: site.Started}
	if err := c.perform(ctx, site, report); err != nil {
		return nil, err
	}
	c.judge(report)
	if site.Reload != nil {
		report.Reload, err = site.Reload(ctx)
	}
	return report, err
}

// perform makes the calls, and measures the server meanwhile.
func (c *crowd) perform(ctx context.Context, site *Site, report *Report) error {
	start := time.Now()
	c.tally.from = start.Add(c.load.Ramp + settling)
	c.tally.to = c.tally.from.Add(c.load.Duration)
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var working, listening sync.WaitGroup
	if c.load.Junk > 0 {
		from, err := c.open(site.Exposed[0])
		if err != nil {
			return err
		}
		working.Go(func() { report.Junk = sendJunk(ctx, from, site.Exposed, c.load.Junk, c.tally.from, c.tally.to) })
	}
	stop := make(chan struct{})
	listening.Go(func() { c.listen(stop) })
	working.Go(func() {
		if err := c.measure(ctx, site.Process, report); err != nil {
			cancel(err)
		}
	})
	if c.talk(ctx, start) == nil && len(c.talkers) > 0 {
		_ = sleepUntil(ctx, time.Now().Add(lingering)) // the cause is returned below
	}
	working.Wait()
	close(stop)
	listening.Wait()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if site.Process.ID != 0 {
		_, _, report.PeakMemory = site.Process.memory()
	}
	return nil
}

func (c *crowd) measure(ctx context.Context, server Process, report *Report) error {
	type reading struct {
		at     time.Time
		cpu    time.Duration
		frames int64
	}
	var readings [2]reading
	for i, due := range []time.Time{c.tally.from, c.tally.to} {
		err := sleepUntil(ctx, due)
		if err == nil && server.ID != 0 {
			readings[i].cpu, err = server.cpu()
		}
		if readings[i].at = time.Now(); err != nil {
			return err
		}
		for _, t := range c.talkers {
			readings[i].frames += t.said.Load()
		}
	}
	if server.ID == 0 {
		return nil
	}
	used := (readings[1].cpu - readings[0].cpu).Seconds()
	report.Cores = used / readings[1].at.Sub(readings[0].at).Seconds()
	if frames := readings[1].frames - readings[0].frames; frames > 0 {
		report.CPUPerBurst = 1e6 * used * float64(c.load.From.burstFrames()) / float64(frames)
	}
	report.Memory, report.FileMemory, _ = server.memory()
	return nil
}

// judge adds up what the listeners heard.
func (c *crowd) judge(report *Report) {
	for call, listeners := range c.audience {
		wanted, lost, altered := len(listeners)*int(c.talkers[call].said.Load()), 0, 0
		for _, l := range listeners {
			l.flush()
			moreLost, moreAltered := l.count()
			lost, altered = lost+moreLost, altered+moreAltered
		}
		report.Frames = Frames{Wanted: report.Frames.Wanted + wanted, Lost: report.Frames.Lost + lost, Altered: report.Frames.Altered + altered}
		outcomes := &report.Calls
		if c.load.isEmergency(call) {
			outcomes = &report.Emergencies
		}
		switch {
		case lost+altered == 0:
			outcomes.Whole++
		case lost == wanted:
			outcomes.Unheard++
		default:
			outcomes.Damaged++
		}
	}
	report.Delay, report.Lateness = c.tally.delays.summary(), c.lateness.summary()
	if c.tally.frames > 0 {
		report.CPUPerFrame = 1e6 * report.Cores * c.load.Duration.Seconds() / float64(c.tally.frames)
	}
}
