package wire

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/heaptest"
)

var (
	beat   = Heartbeat{Serial: 300, State: State{Secondary, VoIP, Degraded}, Emergency: true, Heard: Conditions{1.5, 12, 80, 0.7}, Buffer: 60 * time.Millisecond}
	limits = Limits{2, 15, 800}
)

// The bytes are those of docs/dev/unit-protocol.md, and may not change within a version.
var messages = [Kinds]struct {
	Message
	bytes string
}{
	{&Ack{}, ""},
	{&beat, "ac02 01 02 02 01 0f 78 a006 07 3c"},
	{&Gaps{Held: 5}, "05"},
	{&Bye{}, ""},
	{&Register{
		Groups: []bridge.GroupID{1, 3100}, Format: codec.IMBE, Frames: 3, Timers: Timers{25 * time.Second, 100 * time.Millisecond, 4, 10 * time.Second},
		Limits: limits, MAC: "m", IMEI: "1", OpenMicrophone: true, Unheard: []Bookmark{{1, bridge.Position{Talk: 9, Frame: 8}}},
	}, "00000000 00 00000000 00  02 01 9c18  01 03 a8c301 64 04 904e  14 9601 c03e  016d 0131 01  01 01 09 08"},
	{&Radio{"s", []Channel{{1, "é"}}}, "0173 01 01 02c3a9"},
	{&Settings{[]bridge.GroupID{7}, limits, true}, "01 07 14 9601 c03e 01"},
	{&Call{Private, 200, 1, 104, "E4", codec.Opus, false, true, bridge.Position{Talk: 9, Frame: 8}}, "10 c801 01 68 024534 03 02 09 08"},
	{&Voice{2, []byte{0xAA, 0xBB}}, "02 aabb"},
	{&End{Overheard}, "01"},
	{&Verdict{3, Busy}, "03 03"},
	{&Text{5, 104, 0, "d", time.Unix(100, 0).UTC(), "hi"}, "05 68 00 0164 64 026869"},
	{&Alarm{5, 1}, "05 01"},
	{&Receipt{5, TooMany}, "05 07"},
	{&Listen{1, time.Second}, "01 e807"},
	{&Change{beat}, "ac02 01 02 02 01 0f 78 a006 07 3c"},
}

func TestMessagesHaveTheirBytes(t *testing.T) {
	var p Parser
	for kind, c := range messages {
		want, _ := hex.DecodeString(strings.ReplaceAll(c.bytes, " ", ""))
		if got := p.Append(nil, c.Message); c.Kind() != Kind(kind) || !bytes.Equal(got, want) {
			t.Errorf("%T: got % x, want % x", c.Message, got, want)
		}
		if got, err := p.Parse(c.Kind(), want); !reflect.DeepEqual(got, c.Message) {
			t.Errorf("got %+v, %v, want %+v", got, err, c.Message)
		}
		if c.Kind() == KindVoice {
			continue
		}
		if got, err := p.Parse(c.Kind(), append(want, 1, 2)); !reflect.DeepEqual(got, c.Message) {
			t.Errorf("%T with later fields: %v", c.Message, err)
		}
		for size := range want {
			if _, err := p.Parse(c.Kind(), want[:size]); err == nil {
				t.Errorf("%T was read from %d bytes", c.Message, size)
			}
		}
	}
}

func TestTheLongestMessagesFitInADatagram(t *testing.T) {
	long, ids := strings.Repeat("é", 400), slices.Repeat([]bridge.GroupID{MaxID}, 99)
	for _, m := range []Message{
		&Text{ID: 1<<64 - 1, From: long, Body: long}, &Radio{long, slices.Repeat([]Channel{{MaxID, long}}, 99)},
		&Register{Groups: ids, MAC: long, IMEI: long, Unheard: slices.Repeat([]Bookmark{{MaxID, bridge.Position{Talk: 1<<64 - 1, Frame: 1 << 31}}}, 99)},
	} {
		if size := rtpHeader + prefixSize + 2 + len(new(Parser).Append(nil, m)) + tagSize; size > MaxDatagram {
			t.Errorf("%T takes %d bytes", m, size)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range messages {
		f.Add(uint8(c.Kind()), new(Parser).Append(nil, c.Message))
	}
	f.Fuzz(func(t *testing.T, kind uint8, body []byte) {
		_, _, _ = ParseStep(body)
		m, _ := new(Parser).Parse(Kind(kind), body)
		if m == nil {
			return
		}
		if again, err := new(Parser).Parse(Kind(kind), new(Parser).Append(nil, m)); !reflect.DeepEqual(m, again) {
			t.Errorf("%+v came back as %+v, %v", m, again, err)
		}
	})
}

// meet returns the keys of a session as the unit has them, and as the rack does.
func meet(t testing.TB) (unit, rack Keys) {
	unitKey, siteKey := NewSecret(), NewSecret()
	unitBond, _ := NewBond(unitKey, siteKey.Public())
	rackBond, _ := NewBond(siteKey, unitKey.Public())
	login := unitBond.Login(104, 1)
	welcome, rack, _ := rackBond.Answer(login.Hello, 8)
	for i := range login.Hello {
		altered := slices.Clone(login.Hello)
		altered[i] ^= 1
		if _, ok := rackBond.Check(altered); ok {
			t.Errorf("byte %d of a hello is not protected", i)
		}
	}
	for _, i := range []int{loginHeader, welcomeKeyAt, welcomeSize - 1} {
		altered := slices.Clone(welcome)
		altered[i] ^= 1
		if _, ok := login.Finish(altered); ok {
			t.Errorf("byte %d of a welcome is not protected", i)
		}
	}
	unit, ok := login.Finish(welcome)
	if _, isProven := rackBond.Check(login.Hello); !ok || !isProven {
		t.Fatal("the login failed")
	}
	return unit, rack
}

func TestOnlyTheSiteCanWelcomeAndEachSessionHasItsOwnKeys(t *testing.T) {
	unitKey, siteKey := NewSecret(), NewSecret()
	unitBond, _ := NewBond(unitKey, siteKey.Public())
	rackBond, _ := NewBond(siteKey, unitKey.Public())
	impostor := &Bond{NewSecret(), unitKey.Public(), unitBond.shared} // it has stolen what a hello's proof needs
	login := unitBond.Login(104, 1)
	welcome, _, _ := impostor.Answer(login.Hello, 8)
	if _, ok := login.Finish(welcome); ok {
		t.Error("an impostor was believed")
	}
	_, first, _ := rackBond.Answer(login.Hello, 8)
	if _, second, _ := rackBond.Answer(login.Hello, 8); bytes.Equal(first.send, second.send) || bytes.Equal(first.send, first.take) {
		t.Error("a key is used twice")
	}
	if _, err := NewBond(unitKey, PublicKey{}); err == nil {
		t.Error("a public key of zeros was taken")
	}
}

func TestASecretDoesNotPrint(t *testing.T) {
	secret := NewSecret()
	var log strings.Builder
	slog.New(slog.NewJSONHandler(&log, nil)).Info(fmt.Sprintf("%v %+v %s", secret, secret, secret), "key", secret)
	if again, err := ParseSecret(" " + secret.Reveal() + "\r\n"); strings.Count(log.String(), "[secret]") != 4 || err != nil || again.Public() != secret.Public() {
		t.Errorf("%s, %v", &log, err)
	}
}

func TestAPacketIsSecretAndCannotBeAlteredReflectedOrRepeated(t *testing.T) {
	unitKeys, rackKeys := meet(t)
	var packet []byte
	now := time.Unix(1000, 0)
	unit, rack := NewLine(unitKeys, func(_ Path, datagram []byte) { packet = slices.Clone(datagram) }, now), NewLine(rackKeys, nil, now)
	for _, c := range messages {
		if c.Kind() < KindRegister {
			unit.Signal(Tertiary, c.Message, false, now)
		} else {
			unit.Post(c.Message, now)
		}
		if body := new(Parser).Append(nil, c.Message); len(body) > 5 && bytes.Contains(packet, body) {
			t.Errorf("%T is in the clear", c.Message)
		}
		for i := range packet {
			altered := slices.Clone(packet)
			altered[i] ^= 1
			if _, err := rack.Open(altered, now); err == nil {
				t.Errorf("byte %d of %T is not protected", i, c.Message)
			}
		}
		_, reflected := unit.Open(packet, now)
		_, first := rack.Open(packet, now)
		_, _, _ = rack.Next()
		if _, second := rack.Open(packet, now); reflected == nil || first != nil || second == nil {
			t.Errorf("%T: reflected %v, first %v, second %v", c.Message, reflected, first, second)
		}
	}
}

// More messages than their numbers can count cross paths that lose and swap packets.
func TestMessagesArriveOnceAndInOrder(t *testing.T) {
	const total = 70000
	unitKeys, rackKeys := meet(t)
	random, now := rand.New(rand.NewPCG(1, 2)), time.Unix(1000, 0)
	var flying [2][][]byte
	var lines [2]*Line
	for i, keys := range []Keys{rackKeys, unitKeys} {
		lines[i] = NewLine(keys, func(_ Path, datagram []byte) {
			if random.IntN(10) > 0 {
				flying[1-i] = slices.Insert(flying[1-i], max(len(flying[1-i])-random.IntN(3), 0), slices.Clone(datagram))
			}
		}, now)
	}
	rack, unit, next := lines[0], lines[1], uint64(0)
	for sent := uint64(0); next < total; now = now.Add(20 * time.Millisecond) {
		if sent++; sent <= total {
			unit.Post(&Alarm{ID: sent}, now)
		}
		if unit.Resend(200*time.Millisecond, now); sent%1000 == 0 {
			unit.Use(Path(random.IntN(MaxPaths)), now)
		}
		if sent%5 != 0 {
			continue
		}
		rack.Signal(unit.Active, &Ack{}, false, now)
		for i, line := range lines {
			arrived := flying[i]
			flying[i] = nil
			for _, datagram := range arrived {
				_, _ = line.Open(datagram, now)
				for m, more, _ := line.Next(); more; m, more, _ = line.Next() {
					if next++; *m.(*Alarm) != (Alarm{ID: next}) {
						t.Fatalf("got %+v, want %d", m, next)
					}
				}
			}
		}
		if unit.Overflowed {
			t.Fatalf("it overflowed at %d", sent)
		}
	}
}

func TestVoiceCostsNoAllocation(t *testing.T) {
	unitKeys, rackKeys := meet(t)
	now, frames := time.Unix(1000, 0), make([]byte, 27)
	var unit, rack *Line
	take := func(line **Line) func(Path, []byte) {
		return func(_ Path, datagram []byte) {
			_, _ = (*line).Open(datagram, now)
			_, _, _ = (*line).Next()
		}
	}
	unit, rack = NewLine(unitKeys, take(&rack), now), NewLine(rackKeys, take(&unit), now)
	if count := heaptest.AllocsPerRun(100, func() {
		rack.PostVoice(0, frames, bridge.Position{}, now)
		unit.PostVoice(0, frames, bridge.Position{}, now)
	}); count > 0 || unit.wanted != 101 {
		t.Errorf("%v allocations for each of %d packets", count, unit.wanted)
	}
}

func TestTimersTightenOnAPathThatIsNotCalm(t *testing.T) {
	timers := Timers{Quick: 100 * time.Millisecond, Misses: 4}
	for level, want := range map[Level][2]time.Duration{Calm: {100, 400}, Wary: {80, 240}} {
		if retry, patience := timers.Pace(true, level); [2]time.Duration{retry / time.Millisecond, patience / time.Millisecond} != want {
			t.Errorf("level %d: %v and %v", level, retry, patience)
		}
	}
}

func TestLimitsAreLearntWithinBounds(t *testing.T) {
	for name, c := range map[string]struct {
		before Conditions
		times  int
		want   Limits
	}{
		"no warning":         {Conditions{Loss: 1, RoundTrip: 90, Excess: 0.3}, 8, limits},
		"one early outage":   {Conditions{Loss: 10, RoundTrip: 500, Excess: 1.875}, 1, Limits{1.75, 11.5, 600}},
		"many":               {Conditions{Loss: 7.5, RoundTrip: 400, Excess: 1}, 99, Limits{1.25, 7.5, 400}},
		"paths that hung on": {Conditions{Loss: 90, RoundTrip: 5000, Excess: 50}, 99, Limits{2.5, 15, 800}},
	} {
		if got := limits.Learn(slices.Repeat([]Conditions{c.before}, c.times)); fmt.Sprintf("%.3f", got) != fmt.Sprintf("%.3f", c.want) {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
