// Package decode finds the calls and messages in a capture. It puts the packets through the same receivers and the same core
// as a rack, on the capture's own clock, so what it writes is what a listener would have heard.
package decode

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/cmd/roipd/internal/files"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/capture"
)

const (
	// maxHops bounds the hops that are followed at once. When it is reached, those quiet for hopMemory go.
	maxHops   = 20000
	hopMemory = 10 * time.Second
	maxCalls  = 100000
	// maxAtOnce bounds the calls that overlap, each of which has a history and an open file.
	maxAtOnce = 2000
)

// Call is one call on one hop.
type Call struct {
	Protocol    Protocol       `json:"protocol"`
	Source      bridge.RadioID `json:"source"`
	Destination bridge.GroupID `json:"destination"`
	Slot        lmr.Slot       `json:"slot"`
	// Frames counts those that are in the capture. The WAV also has the concealed ones.
	Frames    int    `json:"frames"`
	Concealed int    `json:"concealed"`
	WAV       string `json:"wav"`

	Alias     string `json:"alias"`
	Private   bool   `json:"private"`
	Emergency bool   `json:"emergency"`
	Encrypted bool   `json:"encrypted"`

	From  netip.AddrPort `json:"from"`
	To    netip.AddrPort `json:"to"`
	Start time.Time      `json:"start"`
	Ended string         `json:"ended"`
}

// Result is what a capture held.
type Result struct {
	Calls    []Call // by their start
	Messages []Message
	Warnings []string
}

type hop struct{ from, to netip.AddrPort }

type followed struct {
	taps Taps
	last time.Time
}

type decoder struct {
	clock
	folder      string
	hops        map[hop]*followed
	directories Directories
	tidied      time.Time
	skipped     int
	recorders   []*recorder
	messages    []Message
	open        int
	err         error
	warnings    []string
}

// Read lists the calls in the capture at path. Unless folder is empty it writes a WAV of each there: all, or on
// an error none.
func Read(r io.Reader, path, folder string) (Result, error) {
	reader, err := capture.NewReader(r)
	if err != nil {
		return Result{}, files.About(path, err)
	}
	if folder != "" {
		if err := os.MkdirAll(folder, 0o777); err != nil {
			return Result{}, files.About(folder, err)
		}
	}
	reader.FollowTCP()
	d := &decoder{folder: folder, hops: map[hop]*followed{}, directories: NewDirectories()}
	defer d.discard()
	for d.err == nil {
		datagram, err := reader.Next()
		if errors.Is(err, capture.ErrCutShort) {
			d.warn(err.Error() + "; the calls up to there are listed")
		} else if err != nil && !errors.Is(err, io.EOF) {
			return Result{}, files.About(path, err)
		}
		if err != nil {
			break
		}
		d.receive(datagram)
	}
	d.advance(d.now.Add(time.Hour))
	if d.err != nil {
		return Result{}, d.err
	}
	d.warnOfSkipped(reader.Counts())
	return d.finish(path)
}

func (d *decoder) receive(datagram capture.Datagram) {
	d.advance(datagram.Time)
	d.directories.Note(datagram.Payload)
	key := hop{datagram.From, datagram.To}
	if d.hops[key] == nil {
		if len(d.hops) >= maxHops && d.now.Sub(d.tidied) > time.Second {
			d.tidied = d.now
			maps.DeleteFunc(d.hops, func(_ hop, f *followed) bool { return d.now.Sub(f.last) > hopMemory })
		}
		if len(d.hops) >= maxHops {
			d.skipped++
			return
		}
		d.hops[key] = &followed{taps: d.directories.NewTaps(key.from, key.to, func(protocol Protocol, address lmr.Address, private bool) *bridge.Member {
			return d.record(Call{
				Protocol: protocol, Destination: address.TalkGroup, Slot: address.Slot, Private: private, From: key.from, To: key.to,
			})
		}, d.newAlarm)}
		d.tapMessages(key, d.hops[key].taps)
	}
	f := d.hops[key]
	f.last = d.now
	f.taps.Take(&datagram, d.now)
}

func (d *decoder) warn(warning string) {
	if n := len(d.warnings); n == 0 || d.warnings[n-1] != warning {
		d.warnings = append(d.warnings, warning)
	}
}

func (d *decoder) warnOfSkipped(counts capture.Counts) {
	for _, skipped := range []struct {
		count int
		why   string
	}{
		{counts.Snapped, "were cut by the snap length; capture with -s 0"},
		{counts.Fragments, "are IP fragments"},
		{counts.Malformed, "have broken headers"},
		{counts.UnknownLink, "are from a kind of interface that is not supported"},
		{d.skipped, fmt.Sprintf("are past the limit of %d hops at once; filter the capture", maxHops)},
	} {
		if skipped.count > 0 {
			d.warn(fmt.Sprintf("skipped %d of %d packets, which %s", skipped.count, counts.Packets, skipped.why))
		}
	}
}

func (d *decoder) finish(path string) (Result, error) {
	stem := filepath.Base(path)
	if stem = stem[:len(stem)-len(filepath.Ext(stem))]; path == "-" {
		stem = "call"
	}
	result := Result{Messages: d.messages, Warnings: d.warnings}
	for _, r := range d.recorders {
		call := r.call
		// That a radio has keyed up with encryption is worth a line, even if no voice followed.
		if call.Frames == 0 && !call.Encrypted {
			continue
		}
		if r.file != nil {
			call.WAV = filepath.Join(d.folder, fmt.Sprintf("%s-%03d-%s-%d-to-%d.wav",
				stem, len(result.Calls)+1, call.Protocol, call.Source, call.Destination))
			if err := r.file.CommitAs(call.WAV); err != nil {
				return Result{}, err
			}
		}
		result.Calls = append(result.Calls, call)
	}
	return result, nil
}

func (d *decoder) discard() {
	for _, r := range d.recorders {
		if r.file != nil {
			r.file.Discard()
		}
	}
}
