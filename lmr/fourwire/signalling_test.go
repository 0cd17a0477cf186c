package fourwire

import (
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/internal/mdc"
	"github.com/roipd/roipd/lmr/fourwire/internal/signaltest"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
)

func toneKeyed() Options {
	o := wired()
	o.PTT = Lead{Type: Tone}
	return o
}

// firstChange is where a sound that starts as one tone has become another.
func firstChange(sound []float32, after time.Duration, from, to float64) time.Duration {
	const half = 40 // samples
	// Each side of the place is compared with its tone, and the best fit wins.
	best, place := 0.0, 0
	for n := dsp.Samples(after) + half; n < dsp.Samples(after+300*ms); n++ {
		before, behind := sound[n-half:n], sound[n:n+half]
		if fit := dsp.TonePower(before, from)/dsp.Power(before) + dsp.TonePower(behind, to)/dsp.Power(behind); fit > best {
			best, place = fit, n
		}
	}
	return lengthOf(sound[:place])
}

func TestToneRemoteTimesAndLevels(t *testing.T) {
	for _, remote := range []ToneRemote{DefaultOptions().ToneRemote, {2325, 1050, -8, 135 * ms, 55 * ms}} {
		o := toneKeyed()
		o.ToneRemote, o.Transmit.KeyUp = remote, 100*ms
		withRig(t, o, func(t *testing.T, r *rig) {
			guard, function, level := float64(remote.Guard), float64(remote.Function), float64(remote.Level)
			r.say(anyone, tone(second, -16, 700, guard)) // speech that would upset the hold tone
			time.Sleep(second)
			sound := r.transmitted()
			whole := audible(sound)
			guardEnd := firstChange(sound, whole.from, guard, function)
			functionEnd := firstChange(sound, guardEnd, function, guard)
			speech := find(sound, 700, -16)
			levels := [...]float64{
				toneLevel(span{whole.from, guardEnd}.of(sound), guard), toneLevel(span{guardEnd, functionEnd}.of(sound), function),
				toneLevel(span{functionEnd, speech.from}.of(sound), guard), toneLevel(span{speech.from + 100*ms, speech.from + 600*ms}.of(sound), guard),
			}
			t.Logf("guard %v, function %v; levels %.2f dBFS", guardEnd-whole.from, functionEnd-guardEnd, levels)
			near(t, "the guard time", guardEnd-whole.from, remote.GuardTime, 5*ms)
			near(t, "the function time", functionEnd-guardEnd, remote.FunctionTime, 5*ms)
			near(t, "the guard tone", levels[0], level, 1)
			near(t, "the function tone", levels[1], level-10, 1)
			near(t, "the hold tone", levels[2], level-30, 1)
			near(t, "the hold tone under speech", levels[3], level-30, 1)
			near(t, "the wait for the transmitter", speech.from-functionEnd, 150*ms, 50*ms)
			near(t, "the hold tone after the speech", whole.to-speech.to, 10*ms, 15*ms)
		})
	}
}

func TestCTCSSIsSentAndEndsWithAReverseBurst(t *testing.T) {
	o := wired()
	o.Transmit.CTCSS, o.Transmit.ReverseBurst = 100, true
	withRig(t, o, func(t *testing.T, r *rig) {
		r.say(anyone, tone(second, -16, 1000, 100)) // the talker's own tone must not get through
		ptt := r.keyings(1)[0]
		sound := r.transmitted()
		whole := audible(sound)
		near(t, "the tone", toneLevel(span{400 * ms, second}.of(sound), 100), -24, 0.5)
		near(t, "its start", whole.from-ptt.from, 10*ms, 10*ms)
		const period = 10 * ms
		reversal := whole.to - 180*ms
		before, after := span{reversal - 10*period, reversal - period}.of(sound), span{reversal + period, reversal + 10*period}.of(sound)
		near(t, "the likeness across the reversal", float64(dsp.Dot(after, before)/dsp.Dot(after, after)), -1, 0.1)
	})
}

func burst(packet mdc.Packet) []float32 { return mdc.Append(nil, packet, dsp.Amplitude(-10)) }

func packetsIn(sound []float32) (packets []mdc.Packet) {
	decoder := mdc.NewDecoder()
	for _, frame := range signaltest.Frames(sound) {
		if packet, ok := decoder.Hear(frame); ok {
			packets = append(packets, packet)
		}
	}
	return packets
}

func TestMDCNamesTheCallAndIsMuted(t *testing.T) {
	speech, gap := tone(second, -20, 600), silence(33*ms)
	for name, c := range map[string]struct {
		sound     []float32
		decimal   bool
		source    bridge.RadioID
		emergency bool
	}{
		"at key-up":       {sound: slices.Concat(gap, burst(mdc.KeyUp(0x1234)), speech), source: 0x1234},
		"in decimal":      {sound: slices.Concat(gap, burst(mdc.KeyUp(0x1234)), speech), decimal: true, source: 1234},
		"with hex digits": {sound: slices.Concat(gap, burst(mdc.KeyUp(0x0B17)), speech), decimal: true},
		"at release":      {sound: slices.Concat(speech, burst(mdc.Release(7)), gap), source: 7},
		"a long leader":   {sound: slices.Concat(gap, tone(15*ms, -10, mdc.LeaderTone), burst(mdc.KeyUp(7)), speech), source: 7},
		"an emergency":    {sound: slices.Concat(gap, burst(mdc.Emergency(7)), speech), source: 7, emergency: true},
		"a radio check":   {sound: slices.Concat(gap, burst(mdc.Packet{Opcode: 0x63, Argument: 0x85, Unit: 7}), speech)},
	} {
		for _, cor := range []Lead{wired().COR, {Type: VOX}} {
			o := wired()
			o.COR, o.MDC.Decode, o.MDC.Decimal = cor, true, c.decimal
			withRig(t, o, func(t *testing.T, r *rig) {
				r.receive(true, c.sound)
				call, report := r.calls(1)[0], r.group.OnlyReport()
				if report.Source != c.source || report.Emergency != c.emergency {
					t.Errorf("%s by %s: the call is %+v", name, cor.Type, report.CallInfo)
				}
				if heard := find(call, mdc.LeaderTone, -25); heard.to != 0 || find(call, 1200, -25).to != 0 {
					t.Errorf("%s by %s: the burst is heard at %v", name, cor.Type, heard)
				}
				near(t, name+": the speech", find(call, 600, -20).length(), second, 15*ms)
			})
		}
	}
}

func TestAnEmergencyWithNoVoiceIsACall(t *testing.T) {
	o := wired()
	o.COR, o.MDC.Decode = Lead{Type: Voice}, true
	withRig(t, o, func(t *testing.T, r *rig) {
		r.receive(false, burst(mdc.Emergency(0x0B17)))
		if r.calls(1); !r.group.OnlyReport().Emergency || r.group.OnlyReport().Source != 0x0B17 {
			t.Errorf("the call is %+v", r.group.OnlyReport())
		}
	})
}

func TestEachUnitOnOneCarrierGetsItsOwnCall(t *testing.T) {
	o := wired()
	o.MDC.Decode = true
	withRig(t, o, func(t *testing.T, r *rig) {
		r.receive(true, burst(mdc.Emergency(1)), babble(second, -20), burst(mdc.KeyUp(2)), babble(second, -20))
		r.calls(2)
		if got := r.group.Reports(); got[0].Source != 1 || !got[0].Emergency || got[1].Source != 2 || got[1].Emergency {
			t.Errorf("the calls are %+v", got)
		}
	})
}

func TestMDCIsSentRoundTheSpeech(t *testing.T) {
	for info, want := range map[bridge.CallInfo][]mdc.Packet{
		{Source: 1234}:                  {mdc.KeyUp(0x1234), mdc.Release(0x1234)},
		{Source: 1234, Emergency: true}: {mdc.Emergency(0x1234), mdc.Release(0x1234)},
		{Source: 3100104}:               {mdc.KeyUp(9), mdc.Release(9)},
	} {
		o := wired()
		o.MDC.Encode, o.MDC.EncodeEnd, o.MDC.Decimal = true, true, true
		withRig(t, o, func(t *testing.T, r *rig) {
			r.say(info, tone(600*ms, -20, 500))
			ptt := r.keyings(1)[0]
			if got := packetsIn(ptt.of(r.transmitted())); !slices.Equal(got, want) {
				t.Errorf("for %+v it sent %+v", info, got)
			}
			near(t, "the speech", find(r.transmitted(), 500, -20).length(), 600*ms, 5*ms)
		})
	}
}

func TestMDCWaitsForAnIDThatComesLate(t *testing.T) {
	o := wired()
	o.MDC.Encode = true
	withRig(t, o, func(t *testing.T, r *rig) {
		talk := r.group.Talk(bridge.CallInfo{SourcePending: true}, codec.L16, 0)
		time.AfterFunc(200*ms, func() { talk.Update(bridge.CallInfo{Source: 77}, time.Now()) })
		lmrtest.Speak(talk, codec.L16, encode(babble(second, -20)))
		talk.End(time.Now())
		if r.keyings(1); !slices.Equal(packetsIn(r.transmitted()), []mdc.Packet{mdc.KeyUp(77)}) {
			t.Errorf("it sent %+v", packetsIn(r.transmitted()))
		}
	})
}

func withID(text string) Options {
	o := wired()
	o.StationID.Text, o.StationID.Every = text, time.Minute
	return o
}

func TestStationIDFollowsATransmission(t *testing.T) {
	withRig(t, withID("K"), func(t *testing.T, r *rig) {
		time.Sleep(62 * second)
		r.keyings(0)
		r.say(anyone, babble(second, -20))
		time.Sleep(130 * second)
		ptt := r.keyings(2)
		near(t, "the wait for the ID", ptt[1].from-ptt[0].from, time.Minute, 40*ms)
		near(t, "dash dot dash", find(ptt[1].of(r.transmitted()), 800, -16).length(), 9*60*ms, 5*ms)
	})
}

func TestStationIDWaitsForAClearChannelAndGivesWay(t *testing.T) {
	o := withID("00000")
	o.StationID.Always = true
	withRig(t, o, func(t *testing.T, r *rig) {
		time.Sleep(59 * second)
		r.receive(true, babble(3*second, -20))
		quiet := r.now()
		time.Sleep(2 * second)
		began := r.now()
		r.say(anyone, tone(second, -20, 2000))
		time.Sleep(10 * second)
		ptt := r.keyings(2)
		near(t, "the wait for a clear channel", ptt[0].from-quiet, 1060*ms, 40*ms)
		near(t, "the wait of the call", ptt[0].from+find(ptt[0].of(r.transmitted()), 2000, -20).from-began, 60*ms, 20*ms)
		near(t, "the ID, sent again", audible(ptt[1].of(r.transmitted())).length(), (5*19+4*3)*60*ms, 5*ms)
	})
}

func TestASpareDoesNotIdentify(t *testing.T) {
	o := withID("K")
	o.StationID.Always = true
	withRig(t, o, func(_ *testing.T, r *rig) {
		r.port.Detach(lmr.Address{})
		time.Sleep(62 * second)
		r.keyings(0)
	})
}
