package dmrd_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrstream"
	"github.com/roipd/roipd/lmr/internal/dmrtest"
)

// lettered gives the voice of a call other letters. The sequence bytes stay in a row.
func lettered(o dmrtest.Over, letters string) []dmrstream.Packet {
	packets := o.Packets()
	for i, letter := range []byte(letters) {
		packets[1+i].Kind = dmrstream.Voice(dmr.Letter(letter - 'A'))
	}
	return packets
}

// stepping returns the letters of a sender that starts with these, and then counts on from the last.
func stepping(start string, bursts int) string {
	for len(start) < bursts {
		start += string(rune('A' + (start[len(start)-1]-'A'+1)%dmr.SuperframeBursts))
	}
	return start
}

func TestLettersOutOfStepLoseAndGainNothing(t *testing.T) {
	const bursts = 36
	for _, start := range []string{
		"ABCDEFABCC", "ABCDEFABCCE", "ABCDEFABDD", "ABCDEFABD", "ABCDEFABCA", "ABCDEFABCB", "ABCDEFABF", "ABCDEFB", "AA", "ABCDEABCDEABCDE",
		strings.Repeat("ABCCDEF", 5), strings.Repeat("ABCCEF", 6), strings.Repeat("A", bursts), stepping("A", bursts-1) + "A",
	} {
		for _, jitter := range []time.Duration{0, 20 * time.Millisecond} {
			t.Run(fmt.Sprint(start, " ", jitter), func(t *testing.T) {
				withRig(t, func(r *rig) {
					for i, p := range lettered(over(bursts), stepping(start, bursts)) {
						delay := jitter * time.Duration(i%2)
						time.Sleep(delay)
						r.receive(p)
						time.Sleep(dmr.BurstInterval - delay)
					}
					if report := r.calls(1)[0]; !bytes.Equal(report.Data, dmrtest.Voice(bursts)) {
						r.Errorf("%d frames were heard: %+v", len(report.Data)/dmr.FrameSize, r.group.OnlyReport())
					}
					relayed := dmrtest.OnlyStream(r, r.sent.settled())
					if _, bad := relayed.Embedded(); relayed.Pattern() != "h"+stepping("A", bursts)+"t" || !bytes.Equal(relayed.Frames(), dmrtest.Voice(bursts)) || bad != 0 {
						r.Errorf("relayed %s, with %d broken link controls", relayed.Pattern(), bad)
					}
				})
			})
		}
	}
}

func TestLettersOutOfStepInSilenceLoseNothing(t *testing.T) {
	for _, start := range []string{"ABCCE", "ABD"} {
		withRig(t, func(r *rig) {
			packets, silence := lettered(over(12), stepping(start, 12)), bytes.Repeat(codec.AMBE.Silence(), dmr.BurstFrames)
			for i := range 12 {
				packets[1+i].Burst.SetFrames((*dmr.Frames)(silence))
			}
			r.play(packets)
			if r.calls(1); r.group.OnlyReport().Frames != 36 || r.group.OnlyReport().Concealed != 0 {
				r.Errorf("%s: %+v", start, r.group.OnlyReport())
			}
		})
	}
}

// A copy from another receiver may differ in a bit.
func TestABurstThatComesTwiceUnderTwoNumbersIsPlayedOnce(t *testing.T) {
	for _, damage := range []byte{0, 1} {
		withRig(t, func(r *rig) {
			packets := over(36).Packets()
			packets = renumbered(slices.Insert(packets, 10, packets[9]))
			packets[10].Burst[0] ^= damage
			r.play(packets[:9])
			r.receive(packets[9])
			r.play(packets[10:])
			if !bytes.Equal(r.calls(1)[0].Data, dmrtest.Voice(36)) {
				r.Errorf("damage %d: %+v", damage, r.group.OnlyReport())
			}
		})
	}
}

func TestASenderOutOfStepMayAlsoLoseAndRepeatBursts(t *testing.T) {
	withRig(t, func(r *rig) {
		packets := lettered(over(24), stepping("ABCC", 24))
		r.play(packets[:6])
		r.receive(packets[3])
		r.play(packets[6:10])
		time.Sleep(dmr.BurstInterval)
		r.play(packets[11:])
		heard, after := r.calls(1)[0].Data, 10*len(dmr.Frames{})
		if report := r.group.OnlyReport(); report.Concealed != 3 || !bytes.Equal(heard[after:], dmrtest.Voice(24)[after:]) {
			r.Errorf("%+v", report)
		}
	})
}

func TestACallFromNoRadioIsRepeatedFromTheDefaultSource(t *testing.T) {
	for _, source := range []dmr.ID{0, dmr.AllCall} {
		for _, first := range []int{0, 1} { // with and without its header
			withRig(t, func(r *rig) {
				o := over(12)
				o.Source, o.Service = source, dmr.Emergency
				r.play(o.Packets()[first:])
				relayed := dmrtest.OnlyStream(r, r.sent.settled())
				embedded, bad := relayed.Embedded()
				last, _ := embedded[len(embedded)-1].Call()
				if want := (dmr.Call{Source: defaultSource, Destination: 91, Service: dmr.Emergency}); relayed.Call().Source != defaultSource ||
					last != want || bad != 0 || !bytes.Equal(relayed.Frames(), dmrtest.Voice(12)) {
					r.Errorf("a call from %d was relayed as %+v, and embeds %+v", source, relayed.Call(), last)
				}
			})
		}
	}
}
