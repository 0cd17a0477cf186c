package unit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/quality"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

type (
	// Secret is the key of a unit or a site. Reveal gives its text, and Public what the other end needs.
	Secret = wire.Secret
	// PublicKey is the public form of a Secret. String gives its text, and UnmarshalText reads that.
	PublicKey = wire.PublicKey

	// State is the Path in use and the Fallback that is ready. Voice is on that fallback unless Cause is OnData.
	State = wire.State
	// Path is one of the data paths.
	Path = wire.Path
	// Fallback is what carries voice when data does not.
	Fallback = wire.Fallback
	// Cause says why voice is not on a data path.
	Cause = wire.Cause

	// Timers has the time between heartbeats when Idle, the Quick one in a call, the Misses that end a path, and
	// the short Window over which a path is judged.
	Timers = wire.Timers
	// Limits has the Deviations, the Loss in percent and the RoundTrip in milliseconds at which a path is left.
	Limits = wire.Limits

	// Radio has the System that a radio is on, and its Channels.
	Radio = wire.Radio
	// Channel has a TalkGroup, and the Name of where a radio finds it.
	Channel = wire.Channel

	// Text is a Body that was sent at a Time From an account or a Unit, to this unit or its TalkGroup.
	Text = wire.Text
)

// The paths, fallbacks and causes.
const (
	Primary   = wire.Primary
	Secondary = wire.Secondary
	Tertiary  = wire.Tertiary
	NoPath    = wire.NoPath

	FirstRadio  = wire.FirstRadio
	SecondRadio = wire.SecondRadio
	VoIP        = wire.VoIP
	NoFallback  = wire.NoFallback

	OnData   = wire.OnData
	Missed   = wire.Missed
	Degraded = wire.Degraded
	Ordered  = wire.Ordered
	Holding  = wire.Holding
)

// What a unit may have.
const (
	MaxPaths  = wire.MaxPaths
	MaxRadios = wire.MaxRadios
	MaxGroups = wire.MaxGroups
	MaxRacks  = 16
	MaxText   = wire.MaxText // bytes
)

// PlayoutDelay is the Lead that suits a steady Speaker: a path is left before its jitter comes to that.
const PlayoutDelay = 120 * time.Millisecond

// Why a call, a text or an alarm fails.
var (
	ErrBusy        error = wire.Busy
	ErrWithdrawn   error = wire.Withdrawn
	ErrForbidden   error = wire.Forbidden
	ErrUnreachable error = wire.Unreachable
	ErrTooMany     error = wire.TooMany
	ErrNoService         = errors.New("no data path and no fallback can carry it")
	ErrNotSent           = errors.New("the radio did not send all of it")
	ErrClosed            = errors.New("the unit has signed off")

	errNoSuchGroup = fmt.Errorf("%w: the talk group is not one of this unit's", ErrForbidden)
	errCancelled   = errors.New("it was cancelled, or raised again, before a rack had it")
)

// NewSecret makes a key.
func NewSecret() Secret { return wire.NewSecret() }

// ParseSecret reads what Reveal gave.
func ParseSecret(text string) (Secret, error) { return wire.ParseSecret(text) }

// A Service is a site, and the ways to it.
type Service struct {
	SiteKey PublicKey
	// Paths are the primary and the others.
	Paths []DataPath
}

// A DataPath is one way to a site's racks.
type DataPath struct {
	// Racks are host:port, in order of preference. Every path of a service lists the same racks in the same order.
	Racks []string
	// Local and Interface, if set, keep the path to an address or, on Linux, a network interface.
	Local     netip.Addr
	Interface string
}

// A Microphone gives frames until it returns io.EOF. It may give them faster than real time, as a file does.
type Microphone interface {
	Read(frame *codec.Samples) error
}

// Options describes a unit. ID, Key, Groups and Service are needed.
type Options struct {
	ID        bridge.RadioID
	Key       Secret
	MAC, IMEI string
	// Groups are joined. Of two that have a call, the speaker gets the earlier.
	Groups  []bridge.GroupID
	Service Service
	// VoIP, if it has paths, is another site that carries the same talk groups. It is the last fallback.
	VoIP Service
	// Radios are wired up with [Unit.RadioMember] and [Unit.SetRadio].
	Radios []Radio

	// Format is AMBE unless set, or else IMBE, PCMU or Opus. Frames are in a packet: 1 to 3, and in Opus 1.
	Format codec.Format
	Frames int
	// Those of Timers and Limits that are zero get the defaults that docs/reference/unit-keys.md has.
	Timers Timers
	Limits Limits
	// HoldDown is how long a path or radio must be good after a failure before the unit goes back to it.
	HoldDown time.Duration

	// Speaker is played one call at a time. A private one has no Destination. One that is not Steady gets every
	// frame as it was sent.
	Speaker bridge.Sink
	// Changed and Received must neither wait nor call the unit. A text that Received does not take comes again
	// at the next login.
	Changed  func(State)
	Received func(Text) bool
	// Unheard, likewise, says that one of Radios has proved dead since a time, after talks on it were reported as done.
	Unheard func(radio int, since time.Time)
	// OpenMicrophone, with Overhear, lets a supervisor listen for up to so long during the unit's own emergency.
	// Overhear opens the microphone, gives it to use, and closes it. It is not needed once ctx is done.
	OpenMicrophone time.Duration
	Overhear       func(ctx context.Context, use func(Microphone)) error

	Log *slog.Logger
	// Network is the system's unless it is set.
	Network link.Network

	// listen is replaced by tests that simulate the network.
	listen func(path *DataPath, monitor *link.Monitor, receive link.Handler) (socket, error)
}

func (o *Options) complete() error {
	o.Format, o.Log = cmp.Or(o.Format, codec.AMBE), cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	if o.Frames == 0 {
		if o.Frames = wire.MaxFrames; o.Format == codec.Opus {
			o.Frames = 1
		}
	}
	o.Timers = Timers{
		Idle: cmp.Or(o.Timers.Idle, 25*time.Second), Quick: cmp.Or(o.Timers.Quick, 100*time.Millisecond), Misses: cmp.Or(o.Timers.Misses, 4),
		Window: cmp.Or(o.Timers.Window, quality.Short),
	}
	o.Limits = Limits{Deviations: cmp.Or(o.Limits.Deviations, 2), Loss: cmp.Or(o.Limits.Loss, 15), RoundTrip: cmp.Or(o.Limits.RoundTrip, 800)}
	if o.listen == nil {
		o.listen = o.listenOnNetwork
	}
	if o.Overhear == nil {
		o.OpenMicrophone = 0
	}
	switch {
	case o.ID == 0 || o.ID > wire.MaxID:
		return fmt.Errorf("a unit's ID is from 1 to %d", wire.MaxID)
	case len(o.Groups) == 0 || len(o.Groups) > MaxGroups || slices.Min(o.Groups) == 0 || slices.Max(o.Groups) > wire.MaxID:
		return fmt.Errorf("a unit has 1 to %d talk groups, with IDs from 1 to %d", MaxGroups, wire.MaxID)
	case len(o.Service.Paths) == 0:
		return errors.New("a unit needs a data path")
	case len(o.Radios) > MaxRadios:
		return fmt.Errorf("a unit has at most %d radios", MaxRadios)
	case !wire.Carries(o.Format, o.Frames):
		return fmt.Errorf("a unit cannot send packets of %d frames of %s", o.Frames, o.Format)
	case !o.Timers.IsValid():
		return fmt.Errorf("the timers %+v are out of range", o.Timers)
	}
	converter, err := transcode.Software{}.Convert(codec.L16, o.Format, 0, nil)
	if err != nil {
		return fmt.Errorf("%w; give the unit another codec", err)
	}
	converter.Close()
	return errors.Join(o.Service.check(), o.VoIP.check())
}

func (s Service) check() error {
	if len(s.Paths) > MaxPaths {
		return fmt.Errorf("a unit has at most %d data paths", MaxPaths)
	}
	for _, path := range s.Paths {
		if count := len(path.Racks); count == 0 || count > MaxRacks || count != len(s.Paths[0].Racks) {
			return fmt.Errorf("every data path lists the same 1 to %d racks", MaxRacks)
		}
	}
	return nil
}
