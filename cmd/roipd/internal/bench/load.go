// Package bench drives a server with calls over real sockets, checks every frame that comes out, and reports loss,
// delay, CPU and memory. docs/howto/size-a-server.md has the method. All but this file needs Linux.
package bench

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
)

// Link is how talkers or listeners reach the server.
type Link string

// The links. Nobody listens by OpenBridge.
const (
	DMR        Link = "dmr"  // as repeaters, with a call on each slot
	IPSC       Link = "ipsc" // likewise, as MOTOTRBO repeaters of a star with a key
	OpenBridge Link = "openbridge"
	P25        Link = "p25" // as gateways to a reflector
	RTP        Link = "rtp"
)

// Limits of a load.
const (
	maxCalls     = 5000
	maxListeners = 1000
	maxEars      = 5000 // listeners of all calls together
	maxIdle      = 10000
	maxJunk      = 1_000_000
	maxDuration  = time.Hour
	maxRamp      = time.Minute
	// maxLength keeps a call within a talk group's default time limit.
	maxLength = 170 * time.Second
)

const (
	// superframe is the frames of a DMR or P25 superframe. Calls are made of whole ones, so no link pads them.
	superframe = 18
	// pauseFrames lie between one talker's calls: long enough for an RTP entry to time out.
	pauseFrames = 3 * superframe
	// settling is the time between the start of the last call and the measurement.
	settling = time.Second
)

// A Load is the traffic of one run. Each call has a talk group of its own.
type Load struct {
	Calls    int
	From, To Link
	// Listeners is how many hear each call.
	Listeners int
	// Codec is what RTP listeners get. RTP talkers send PCMU.
	Codec codec.Format
	// Emergencies is how many of the calls are emergencies. They start last.
	Emergencies int
	// Idle is the number of further talk groups, in which nobody talks.
	Idle int
	// Junk is the datagrams of rubbish that go to the first call's ports each second.
	Junk int
	// The calls start one by one over Ramp. Duration is then measured. A call lasts Length, and is followed by the
	// next after a second; zero stands for the whole run, as far as a talk group's time limit allows.
	Ramp, Duration, Length time.Duration
	// Speech is frames of L16, end to end.
	Speech []byte
}

// Check says what is wrong with the load, in the words of the command's flags.
func (l *Load) Check() error {
	for _, count := range []struct {
		flag               string
		value, least, most int
	}{
		{"calls", l.Calls, 0, maxCalls}, {"listeners", l.Listeners, 1, maxListeners}, {"emergencies", l.Emergencies, 0, l.Calls},
		{"idle", l.Idle, 0, maxIdle}, {"junk", l.Junk, 0, maxJunk},
	} {
		if count.value < count.least || count.value > count.most {
			return fmt.Errorf("--%s must be from %d to %d", count.flag, count.least, count.most)
		}
	}
	switch {
	case !slices.Contains([]Link{DMR, IPSC, OpenBridge, P25, RTP}, l.From):
		return errors.New("--from must be dmr, ipsc, openbridge, p25 or rtp")
	case !slices.Contains([]Link{DMR, IPSC, P25, RTP}, l.To):
		return errors.New("--to must be dmr, ipsc, p25 or rtp")
	case l.Calls*l.Listeners > maxEars:
		return fmt.Errorf("--calls times --listeners must be at most %d", maxEars)
	case l.To == IPSC && l.Listeners == maxListeners:
		return fmt.Errorf("--listeners must be under %d by ipsc", maxListeners)
	case l.Emergencies > 0 && l.From == RTP:
		return errors.New("plain RTP cannot mark an emergency; use another --from")
	case l.Junk > 0 && l.Calls == 0:
		return errors.New("--junk needs a call")
	case l.Duration < time.Second || l.Duration > maxDuration:
		return fmt.Errorf("--duration must be from 1s to %v", maxDuration)
	case l.Ramp < 0 || l.Ramp > maxRamp:
		return fmt.Errorf("--ramp must be from 0s to %v", maxRamp)
	case l.Length != 0 && (l.Length < time.Second || l.Length > maxLength):
		return fmt.Errorf("--length must be from 1s to %v", maxLength)
	}
	return nil
}

func (l *Load) said() codec.Format { return cmp.Or(l.From.vocoder(), codec.PCMU) }

func (l *Load) heard() codec.Format { return cmp.Or(l.To.vocoder(), l.Codec, codec.PCMU) }

func (l Link) vocoder() codec.Format {
	return map[Link]codec.Format{DMR: codec.AMBE, IPSC: codec.AMBE, OpenBridge: codec.AMBE, P25: codec.IMBE}[l]
}

// burstFrames is the number of frames in a datagram.
func (l Link) burstFrames() int {
	if l.vocoder() == codec.AMBE {
		return 3
	}
	return 1
}

// shape returns the frames of a call, and how many calls each talker makes.
func (l *Load) shape() (frames, rounds int) {
	const superframeTime = superframe * codec.FrameDuration
	run := l.Ramp + settling + l.Duration
	length := cmp.Or(l.Length, min(run, maxLength))
	frames = int((length+superframeTime-1)/superframeTime) * superframe
	cycle := time.Duration(frames+pauseFrames) * codec.FrameDuration
	return frames, 1 + int(max(run-time.Duration(frames)*codec.FrameDuration+cycle-1, 0)/cycle)
}

func (l *Load) isEmergency(call int) bool { return call >= l.Calls-l.Emergencies }

// TalkGroup is the ID of a call's talk group, on every link. Calls count from zero.
func TalkGroup(call int) bridge.GroupID { return bridge.GroupID(100 + call) }

// Slot is the DMR slot of a call. Calls 0 and 1 share their repeaters, and so on.
func Slot(call int) lmr.Slot { return lmr.Slot(1 + call%2) }
