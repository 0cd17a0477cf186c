package hub_test

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/bridge/unit/hub"
	"github.com/roipd/roipd/bridge/unit/internal/hubtest"
	"github.com/roipd/roipd/bridge/unit/internal/wire"
	"github.com/roipd/roipd/codec"
)

// A deed is messages of one kind, with those that they need, aimed at the fire service.
type deed struct {
	kind     wire.Kind
	messages []wire.Message
	needs    need
}

type need uint8

const (
	nothing need = iota // it does nothing beyond the sender's own session
	login               // it changes the sender's own entry
	right               // it reaches the talk group or another unit
	rack                // only a rack may send it, or a unit before it has registered
)

const ladderText = 77

var (
	groupCall   = &wire.Call{Number: 1, TalkGroup: fire, Format: codec.PCMU}
	privateCall = &wire.Call{Number: 1, Unit: ladder, Format: codec.PCMU}
	onRadio     = wire.Heartbeat{Serial: 9, State: wire.State{Cause: wire.Degraded}}

	deeds = []deed{
		{wire.KindAck, []wire.Message{&wire.Ack{}}, nothing},
		{wire.KindGaps, []wire.Message{&wire.Gaps{Held: 1<<64 - 1}}, nothing},
		{wire.KindReceipt, []wire.Message{&wire.Receipt{ID: ladderText, Answer: wire.Done}}, nothing},
		{wire.KindHeartbeat, []wire.Message{&onRadio}, login},
		{wire.KindChange, []wire.Message{&wire.Change{Heartbeat: onRadio}}, login},
		{wire.KindBye, []wire.Message{&wire.Bye{}}, login},
		{wire.KindCall, []wire.Message{privateCall}, right},
		{wire.KindVoice, []wire.Message{groupCall, voice}, right},
		{wire.KindVoice, []wire.Message{privateCall, voice}, right},
		{wire.KindEnd, []wire.Message{groupCall, voice, &wire.End{}}, right},
		{wire.KindText, []wire.Message{&wire.Text{ID: 1, TalkGroup: fire, Body: "x"}}, right},
		{wire.KindText, []wire.Message{&wire.Text{ID: 1, Unit: ladder, Body: "x"}}, right},
		{wire.KindAlarm, []wire.Message{&wire.Alarm{ID: 1, TalkGroup: fire}}, right},
		{wire.KindRegister, []wire.Message{registration(fire)}, rack},
		{wire.KindRadio, []wire.Message{&wire.Radio{System: "x"}}, rack},
		{wire.KindSettings, []wire.Message{&wire.Settings{Groups: []bridge.GroupID{fire}, IsOrdered: true}}, rack},
		{wire.KindVerdict, []wire.Message{&wire.Verdict{Number: 1, Answer: wire.Withdrawn}}, rack},
		{wire.KindListen, []wire.Message{&wire.Listen{For: time.Minute}}, rack},
	}
)

// outcome is what a deed has done.
type outcome struct{ reachedOthers, changedEntry, wasRefused bool }

// attempt has the sender of the unit's ID do a deed, while the ladder is registered and has a text waiting.
func attempt(t *testing.T, d deed, id bridge.RadioID, sender func(*rig) *peer) (o outcome) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.Edit(ladder, func(e *hubtest.Entry) { e.Texts = []hub.Text{{ID: ladderText, Body: "x"}} })
		bystander, p := r.register(ladder), sender(r)
		refusals := func() uint64 { return r.dropped(link.NotAllowed) + r.dropped(link.Unauthenticated) }
		entry, before := r.Unit(id), refusals()
		p.say(d.messages...)
		o = outcome{
			len(bystander.hear())+len(r.console.Calls())+len(r.Books().Posted)+r.Alarms() > 0 || len(r.Unit(ladder).Texts) != 1,
			!reflect.DeepEqual(entry, r.Unit(id)), refusals() > before,
		}
	})
	return o
}

// forging has a session's number, and the keys of another.
func forging(r *rig) *peer {
	victim, p := r.register(engine), r.register(cruiser)
	p.line.Session = victim.line.Session
	return p
}

func TestEveryMessageIsRefusedWithNoLoginTheWrongRoleOrTheWrongAgency(t *testing.T) {
	for kind := range wire.Kinds {
		if !slices.ContainsFunc(deeds, func(d deed) bool { return d.kind == kind }) {
			t.Errorf("kind %d is not walked", kind)
		}
	}
	for _, d := range deeds {
		want := func(who string, id bridge.RadioID, sender func(*rig) *peer, want outcome) {
			if got := attempt(t, d, id, sender); got != want {
				t.Errorf("kind %d, %d messages, from %s: got %+v, want %+v", d.kind, len(d.messages), who, got, want)
			}
		}
		want("a unit that may", engine, func(r *rig) *peer { return r.register(engine) }, outcome{d.needs == right, d.needs == login, d.needs == rack})
		want("no session", engine, func(r *rig) *peer {
			p := r.register(engine)
			p.line.Session += 4
			return p
		}, outcome{wasRefused: true})
		want("a forger", engine, forging, outcome{wasRefused: true})
		want("a revoked unit", engine, func(r *rig) *peer {
			p := r.register(engine)
			r.hub.Configure(r, r.Key, r.accounts[1:], time.Now())
			return p
		}, outcome{wasRefused: true})
		mayComeFirst := slices.Contains([]wire.Kind{wire.KindAck, wire.KindGaps, wire.KindHeartbeat, wire.KindRadio, wire.KindRegister}, d.kind)
		want("a unit that has not registered", engine, func(r *rig) *peer { return r.greet(engine) }, outcome{false, d.kind == wire.KindRegister, !mayComeFirst})
		for who, id := range map[string]bridge.RadioID{"a listener": kitchen, "another agency": cruiser} {
			want(who, id, func(r *rig) *peer { return r.register(id) }, outcome{false, d.needs == login, d.needs >= right})
		}
	}
}

func TestAnotherAgencyHearsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		insider, outsider := r.register(kitchen), r.register(cruiser)
		r.dispatch(2)
		if got := kinds(insider.hear()); !slices.Equal(got, []wire.Kind{wire.KindCall, wire.KindVoice, wire.KindVoice, wire.KindEnd}) {
			t.Errorf("the listener got %v", got)
		}
		if got := outsider.hear(); len(got) > 0 || !slices.Equal(r.Unit(cruiser).Groups, []bridge.GroupID{police}) || len(r.Books().Refusals) != 2 {
			t.Errorf("the other agency got %v; the refusals are %q", kinds(got), r.Books().Refusals)
		}
	})
}

func TestAUnitCannotPassForAnotherOrClaimAnEmergency(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.accounts[0].Emergency = false
		r.hub.Configure(r, r.Key, r.accounts, time.Now())
		p := r.register(engine)
		p.say(&wire.Heartbeat{Serial: 1, Emergency: true})
		p.say(&wire.Call{TalkGroup: fire, Unit: ladder, Alias: "Chief", Format: codec.PCMU, Emergency: true}, voice, &wire.End{})
		p.hear()
		if call := r.console.Only().Info; call.Source != engine || call.Alias != "engine" || call.Emergency || r.Unit(engine).Emergency {
			t.Errorf("the console heard %+v", call)
		}
	})
}

func TestAFailedOrRecordedLoginDisturbsNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		recorded := r.login(engine, r.keys[engine]).Hello
		p, stranger := r.register(engine), r.newPeer()
		for _, hello := range [][]byte{r.login(engine, wire.NewSecret()).Hello, r.login(99, r.keys[engine]).Hello} {
			stranger.write(hello)
			if answer := stranger.datagrams(); len(answer) != 1 || !slices.Equal(answer[0], wire.Refusal.Begin(wire.Tag(hello))) {
				t.Errorf("the answer is %x", answer)
			}
		}
		p.say(&wire.Text{ID: 1, TalkGroup: fire, Body: "once"})
		for range 100 {
			stranger.write(recorded)
			stranger.write(p.last)
		}
		r.dispatch(1)
		if books := r.Books(); len(books.Failures) != 2 || books.Logins != 1 || len(books.Posted) != 1 || !slices.Contains(kinds(p.hear()), wire.KindVoice) {
			t.Errorf("the books have %+v", books)
		}
	})
}

func TestARepeatedByeIsAnsweredAndIsNoStrangersPacket(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		p := r.register(engine)
		p.say(&wire.Bye{}, &wire.Bye{})
		if answers := p.datagrams(); len(answers) != 1 || !wire.IsLogin(answers[0]) || r.dropped(link.Unauthenticated) != 0 {
			t.Errorf("the answers are %x, and %d packets are dropped", answers, r.dropped(link.Unauthenticated))
		}
	})
}

func TestARevokedUnitIsCutOffInMidCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		p, other := r.register(engine), r.register(ladder)
		p.say(groupCall, voice)
		p.hear()
		r.hub.Configure(r, r.Key, r.accounts[1:], time.Now())
		p.say(voice)
		r.dispatch(1)
		if got := kinds(p.hear()); len(r.console.Only().Bursts) != 1 || !slices.Equal(got, []wire.Kind{wire.KindBye}) {
			t.Errorf("the console heard %d frames, and the unit got %v", len(r.console.Only().Bursts), got)
		}
		if got := kinds(other.hear()); slices.Contains(got, wire.KindBye) || got[len(got)-1] != wire.KindEnd {
			t.Errorf("another unit got %v", got)
		}
	})
}

func TestFloodsEndAtTheirLimits(t *testing.T) {
	answers := func(messages []wire.Message) (counts [wire.NoEmergency + 1]int) {
		for _, m := range messages {
			if receipt, ok := m.(*wire.Receipt); ok {
				counts[receipt.Answer]++
			}
		}
		return counts
	}
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		p, stranger := r.register(engine), r.newPeer()
		for id := range uint64(40) {
			p.say(&wire.Text{ID: id, TalkGroup: fire, Body: "x"}, &wire.Alarm{ID: id, TalkGroup: fire})
		}
		if got := answers(p.hear()); got[wire.Done] != 10+30 || got[wire.TooMany] != 30+10 {
			t.Errorf("the answers to 40 texts and 40 alarms are %v", got)
		}
		for range 2000 {
			p.say(&wire.Ack{})
		}
		if r.dropped(link.Limit) != 1 || r.Unit(engine).State.Cause != wire.Missed {
			t.Errorf("a unit that floods has %+v", r.Unit(engine))
		}
		time.Sleep(time.Second)
		hello := r.login(engine, wire.NewSecret()).Hello
		for range 5000 {
			stranger.write(hello)
			stranger.write(p.last)
		}
		if count := len(stranger.datagrams()); count != 100+1000 {
			t.Errorf("a stranger got %d answers", count)
		}
		if r.register(engine); r.Unit(engine).State.Cause != wire.OnData {
			t.Error("the failures have locked the unit out")
		}
	})
}

func TestTheRackOpensAMicrophoneOnlyInAnEmergencyAndNotForLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		p := r.register(engine)
		refusal := func(id bridge.RadioID) error {
			_, err := r.hub.Overhear(context.Background(), id, time.Second)
			return err
		}
		if calm, absent := refusal(engine), refusal(ladder); !errors.Is(calm, wire.NoEmergency) || !errors.Is(absent, wire.Unreachable) {
			t.Fatalf("got %v and %v", calm, absent)
		}
		p.say(&wire.Heartbeat{Serial: 1, Emergency: true})
		tap, err := r.hub.Overhear(context.Background(), engine, time.Second)
		if err != nil || !errors.Is(refusal(engine), wire.Busy) {
			t.Fatal(err)
		}
		defer tap.Close()
		listen, _ := p.hear()[0].(*wire.Listen)
		p.say(&wire.Call{Stream: wire.Overheard, Number: listen.Number, Format: codec.PCMU})
		for range 100 { // this unit does not stop
			p.say(&wire.Voice{Stream: wire.Overheard, Data: voice.Data})
			time.Sleep(codec.FrameDuration + 1)
		}
		frames := 0
		for range tap.Frames {
			frames++
		}
		if frames != 40 || len(r.console.Calls()) > 0 {
			t.Errorf("the supervisor got %d frames, and the talk group %d calls", frames, len(r.console.Calls()))
		}
	})
}

// FuzzMessages has a unit with a session send anything that parses. Each message starts with its kind and its size.
func FuzzMessages(f *testing.F) {
	for _, d := range deeds {
		var script []byte
		for _, m := range d.messages {
			body := new(wire.Parser).Append(nil, m)
			script = append(append(script, byte(m.Kind()), byte(len(body))), body...)
		}
		f.Add(script, uint8(engine))
		f.Add(script, uint8(cruiser))
	}
	f.Fuzz(func(t *testing.T, script []byte, who uint8) {
		synctest.Test(t, func(t *testing.T) {
			r, id := newRig(t), bridge.RadioID(who-1)%cruiser+1
			bystander, p := r.register(ladder), r.register(id)
			for len(script) >= 2 {
				kind, body := wire.Kind(script[0]%32), script[2:min(2+int(script[1]), len(script))]
				if m, _ := new(wire.Parser).Parse(kind, body); m != nil {
					p.say(m)
				}
				time.Sleep(time.Duration(script[0]/32) * 300 * time.Millisecond)
				script = script[2+len(body):]
			}
			reached := len(r.console.Calls()) + r.Alarms()
			if (id == kitchen || id == cruiser) && reached+len(bystander.hear()) > 0 {
				t.Errorf("unit %d has reached the fire service", id)
			}
		})
	})
}

// FuzzDatagrams sends anything from a stranger and from another rack.
func FuzzDatagrams(f *testing.F) {
	f.Add(append(wire.Hello.Begin(uint32(engine)), make([]byte, 56)...))
	f.Add(append([]byte{0x80, 96}, make([]byte, 40)...))
	f.Add([]byte{wire.Version, byte(wire.KindCall), 0, 0, 0, 2, 0, 0, 0, 1, 16, 1, 0, 2, 0, 2, 0, 0, 0})
	f.Fuzz(func(t *testing.T, datagram []byte) {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			r.register(engine)
			entry, stranger := r.Unit(engine), r.newPeer()
			stranger.write(datagram)
			for _, answer := range stranger.datagrams() {
				if len(answer) >= len(datagram) {
					t.Errorf("the answer %x is no shorter", answer)
				}
			}
			if r.hub.Deliver("north", datagram, time.Now()); !reflect.DeepEqual(entry, r.Unit(engine)) {
				t.Errorf("the entry has become %+v", r.Unit(engine))
			}
		})
	})
}
