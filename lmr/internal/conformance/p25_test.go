//go:build unix

package conformance

import (
	"bytes"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/drivers"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

// A call goes from the far end of one link, through a talk group that has both, to the far end of the other.
func TestCallsCrossBitForBitBetweenEachPairOfP25Links(t *testing.T) {
	p25 := slices.DeleteFunc(slices.Clone(drivers.All), func(d *lmr.Driver) bool { return d.Mode("p25").Format != codec.IMBE })
	for _, from := range p25 {
		for _, to := range p25 {
			t.Run(from.Type+" to "+to.Type, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					in, out := newPair(t, from, from.Mode("p25"), profiles[from.Type]), newPair(t, to, to.Mode("p25"), profiles[to.Type])
					out.near.detach()
					out.near.group = in.near.group
					out.near.attach()
					time.Sleep(restTime)
					said := in.speech(0)
					in.wantWhole(in.only(in.hear(out.far.group, func() { said.say(in.far.group) })), said)
					// The MMDVM links have no header.
					wantEncryptedCall(in, out, from.Protocol.Name != "p25" && to.Protocol.Name != "p25")
				})
			})
		}
	}
}

// syncAt is that of a superframe. None follows from the one before, so each must have crossed.
func syncAt(superframe int) p25ldu.Sync {
	return p25ldu.Sync{1, 2, 3, 4, 5, 6, byte(superframe), 8, 0, 0x84, 0x12, 0x34}
}

func wantEncryptedCall(in, out *pair, hasHeader bool) {
	said, heard := in.speech(1), &cipherRecorder{}
	out.far.group.Join(bridge.MemberOptions{NoCatchUp: true}).Listen(heard, time.Now())
	var cipher p25ldu.CipherReader
	cipher.Header(0, p25ldu.Header{Sync: syncAt(0)})
	call := bridge.CallInfo{Source: said.source, Encrypted: true}
	cipher.Describe(&call)
	talk := in.far.group.Talk(call, codec.IMBE, 0)
	for n := range spoken {
		number, word := bridge.FrameNumber(n), syncAt(n/p25ldu.Superframe+1).Word()
		record := p25ldu.Record(p25ldu.AppendRecord(nil, p25ldu.PositionAt(number), &word, said.frames[n*p25ldu.VoiceSize:]))
		cipher.Field(number, record.Field())
		cipher.Describe(&call)
		talk.Update(call, time.Now())
		talk.Put(number, record.Voice(), time.Now())
		time.Sleep(codec.FrameDuration)
	}
	talk.End(time.Now())
	time.Sleep(restTime)
	out.far.group.Stats() // its lock orders the recorder's writes before these reads
	if !bytes.Equal(heard.data, said.frames) || !heard.call.Encrypted || heard.call.Source != said.source || len(heard.syncs) != spoken/p25ldu.Superframe {
		in.Fatalf("%d frames and %d syncs were heard, of %+v", said.count(heard.data), len(heard.syncs), heard.call)
	}
	if hasHeader && heard.header.Sync != syncAt(0) {
		in.Errorf("the header is %x", heard.header)
	}
	for i, word := range heard.syncs {
		if word != syncAt(i+1).Word() {
			in.Errorf("sync %d is %x", i, word)
		}
	}
}

// A cipherRecorder keeps what a radio needs to decrypt one call.
type cipherRecorder struct {
	cipher p25ldu.CipherWriter
	call   bridge.CallInfo
	header p25ldu.Header
	syncs  []p25ldu.Word
	data   []byte
}

func (*cipherRecorder) Output() bridge.Output {
	return bridge.Output{Format: codec.IMBE, Frames: 1, Encrypted: true}
}

func (r *cipherRecorder) Start(call *bridge.CallInfo, _ time.Time) bool {
	r.cipher.Note(call)
	return true
}

func (r *cipherRecorder) Voice(burst *bridge.Burst, _ time.Time) {
	r.cipher.Note(burst.Call)
	if r.data == nil {
		r.header, _ = r.cipher.Header(burst.Number)
	}
	r.call, r.data = *burst.Call, append(r.data, burst.Data...)
	if p25ldu.PositionAt(burst.Number) == p25ldu.LastRecord && len(r.data)%(p25ldu.Superframe*p25ldu.VoiceSize) == 0 {
		r.syncs = append(r.syncs, r.cipher.Word(burst.Number))
	}
}

func (*cipherRecorder) End(bool, time.Time) bool { return true }
