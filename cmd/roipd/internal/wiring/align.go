package wiring

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"strings"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire"
)

// The meter is read as often as the port's levels change, and its bar has a mark for every 2 dB from -60 dBFS.
const (
	readingInterval  = 200 * time.Millisecond
	barMarks, markDB = 30, 2
)

// ChoosePort returns the rack's fourwire module of that name. With no name there must be only one.
func ChoosePort(rack *configs.Rack, name string) (*configs.Module, error) {
	var names []string
	var last *configs.Module
	for i := range rack.Modules {
		m := &rack.Modules[i]
		if _, isPort := m.Settings().(*fourwire.Settings); isPort {
			if names, last = append(names, string(m.Name)), m; string(m.Name) == name {
				return m, nil
			}
		}
	}
	switch {
	case last == nil:
		return nil, fmt.Errorf("rack %s has no fourwire module; configs/four-wire.yaml shows how to add one", rack.Name)
	case name == "" && len(names) == 1:
		return last, nil
	}
	return nil, fmt.Errorf("choose a fourwire module with --module: %s", strings.Join(names, ", "))
}

// A Reading is the state of a port that is being aligned.
type Reading struct {
	Receive  fourwire.Level `json:"receive_dbfs"`
	Transmit fourwire.Level `json:"transmit_dbfs"`
	COR      bool           `json:"cor"`
	PTT      bool           `json:"ptt"`
	// Clipping means that the card's input has reached full scale since the last reading.
	Clipping bool `json:"clipping"`
}

func (r Reading) String() string {
	lamp := func(lit bool, name string) string {
		if lit {
			return name
		}
		return strings.Repeat("-", len(name))
	}
	marks := min(max(barMarks+int(math.Round(float64(r.Receive)/markDB)), 0), barMarks)
	return fmt.Sprintf("RX %6.1f dBFS [%-*s] %s %s  TX %6.1f dBFS %s", r.Receive, barMarks, strings.Repeat("#", marks),
		lamp(r.COR, "COR"), lamp(r.Clipping, "CLIP"), r.Transmit, lamp(r.PTT, "PTT"))
}

// Alignment is one run of a port outside a rack.
type Alignment struct {
	Options fourwire.Options
	// Tone keys the port with the test tone, up to its time limit.
	Tone bool
	// For is how long to run from when the port is up. Zero is until the context is done.
	For time.Duration
	Log *slog.Logger
}

// Run shows readings until it is time to stop, or the port or show fails. PTT is released by when it returns.
func (a Alignment) Run(ctx context.Context, show func(Reading) error) error {
	changed := make(chan struct{}, 1)
	a.Options.Duplex = true // so that a sound-operated COR works while the tone is on
	a.Options.Changed = func() {
		select {
		case changed <- struct{}{}:
		default:
		}
	}
	port := fourwire.New(lmr.Env{Monitor: link.NewMonitor(a.Log)}, a.Options)
	defer port.Close()
	port.TestTone(a.Tone)
	var beat <-chan time.Time
	var clipped uint64
	for shown := time.Duration(0); a.For == 0 || shown < a.For; {
		select {
		case <-ctx.Done():
			return nil
		case <-changed:
			if status := port.Status(); !status.Up {
				return errors.New(status.Reason)
			}
			beat = time.Tick(readingInterval)
		case <-beat:
			r := port.Readings()
			if err := show(Reading{tenths(r.ReceiveLevel), tenths(r.TransmitLevel), r.COR, r.PTT, r.Clipped > clipped}); err != nil {
				return err
			}
			clipped, shown = r.Clipped, shown+readingInterval
		}
	}
	return nil
}

func tenths(level fourwire.Level) fourwire.Level {
	return fourwire.Level(math.Round(10*float64(level)) / 10)
}
