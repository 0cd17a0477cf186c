package p25

import (
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

const sayAgainID, puzzled = 9990, 77

func hostThatSaysAgain(env lmr.Env) lmr.Module {
	return NewHost(env, HostOptions{CallOptions: CallOptions{SayAgain: sayAgainID}, Remote: link.FixedRemote(far), HangTime: 3 * time.Second})
}

func reflectorThatSaysAgain(env lmr.Env) lmr.Module {
	m := NewReflector(env, ReflectorOptions{CallOptions: CallOptions{SayAgain: sayAgainID}})
	m.Receive(hello, far, time.Now())
	m.Receive(hello, other, time.Now())
	return m
}

func peerThatSaysAgain(env lmr.Env) lmr.Module {
	m := (&peerSettings{SayAgain: sayAgainID}).Open(lmr.Setup{Env: env, Remote: link.FixedRemote(far)})
	m.Receive(hello, far, time.Now())
	return m
}

func recordsWith(control p25ldu.Word, voice []byte) (all [][]byte) {
	for frame := range slices.Chunk(voice, p25ldu.VoiceSize) {
		p, word := p25ldu.Position(len(all)%p25ldu.Superframe), control
		if p >= p25ldu.Frames {
			word = p25ldu.ClearVoice
		}
		all = append(all, appendVoice(nil, p, word, frame))
	}
	return append(all, endRecord)
}

// hearCall has a radio make a call, and forgets what was sent of it.
func (r *rig) hearCall() {
	r.feed(records(5, group, speech)...)
	settle()
	r.port.Take()
}

func TestSayAgainAnswersOnlyTheAskerAsItWasAsked(t *testing.T) {
	for name, role := range map[string]role{"host": hostThatSaysAgain, "reflector": reflectorThatSaysAgain, "peer": peerThatSaysAgain} {
		for how, words := range map[string][2]p25ldu.Word{
			"privately":    {p25ldu.PrivateCall(puzzled, sayAgainID), p25ldu.PrivateCall(sayAgainID, puzzled)},
			"as its group": {p25ldu.GroupCall(puzzled, sayAgainID, false, 0), p25ldu.GroupCall(sayAgainID, sayAgainID, false, 0)},
		} {
			run(t, name+" "+how, role, func(t *testing.T, r *rig) {
				r.hearCall()
				r.feed(recordsWith(words[0], frames(0, 18))...)
				settle()
				sent := slices.DeleteFunc(r.port.Take(), func(s lmrtest.Sent) bool { return s.Data[0] == pollType })
				wantSent(t, sent, far, recordsWith(words[1], speech))
				wantSent(t, sent, other, nil)
				if report := r.OnlyReport(); report.Source != 5 {
					t.Errorf("the talk group's one call is from %d", report.Source)
				}
			})
		}
	}
}

func TestSayAgainRefusesALongRequestAndABarredRadio(t *testing.T) {
	request := p25ldu.PrivateCall(puzzled, sayAgainID)
	run(t, "long", hostThatSaysAgain, func(t *testing.T, r *rig) {
		r.hearCall()
		r.feed(recordsWith(request, lmrtest.Frames(codec.IMBE, 180))...)
		settle()
		wantSent(t, r.port.Take(), far, nil)
		if r.env.Monitor.Dropped(link.Limit) != 1 {
			t.Error("it is not counted")
		}
	})
	run(t, "another's replay", hostThatSaysAgain, func(t *testing.T, r *rig) {
		r.hearCall()
		r.feed(recordsWith(p25ldu.GroupCall(sayAgainID, sayAgainID, false, 0), frames(0, 18))...)
		settle()
		wantSent(t, r.port.Take(), far, nil)
	})
	run(t, "barred", hostThatSaysAgain, func(t *testing.T, r *rig) {
		r.hearCall()
		r.leg.Configure(bridge.MemberOptions{Radios: bridge.RadioFilter{Deny: []bridge.RadioRange{{First: puzzled, Last: puzzled}}}})
		r.feed(recordsWith(request, frames(0, 18))...)
		settle()
		wantSent(t, r.port.Take(), far, nil)
	})
}

func TestACallEndsAReplayAndLosesNothing(t *testing.T) {
	run(t, "reflector", reflectorThatSaysAgain, func(t *testing.T, r *rig) {
		r.hearCall()
		r.feed(recordsWith(p25ldu.PrivateCall(puzzled, sayAgainID), frames(0, 18))...)
		time.Sleep(800 * time.Millisecond)
		r.port.Take()
		live := records(6, group, frames(0, 36))
		r.feedBursts(other, 1, live)
		settle()
		sent := lmrtest.To(r.port.Take(), far)
		replayEnd := slices.IndexFunc(sent, func(s lmrtest.Sent) bool { return s.Data[0] == endType })
		if replayEnd > p25ldu.Superframe {
			t.Errorf("the replay went on for %d records", replayEnd)
		}
		wantSent(t, sent[replayEnd+1:], far, live)
	})
}
