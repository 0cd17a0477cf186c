package demo

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/codec"
)

// overhear gives an ear a call of speech that is divided by so much.
func overhear(e *ear, speech []byte, divisor int16) {
	e.Start(nil, time.Now())
	for frame, reader := (codec.Samples{}), open(speech); reader.Read(&frame) == nil; {
		for i := range frame {
			frame[i] /= divisor
		}
		e.Voice(&bridge.Burst{Call: &bridge.CallInfo{Source: 7, Alias: "E4"}, Data: codec.Compress(nil, codec.L16, &frame)}, time.Now())
	}
	e.End(false, time.Now())
}

func TestAStepIsJudgedByWhatWasHeard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var step Step
		d, e := &demo{ctx: t.Context(), folder: t.TempDir(), report: func(s Step) { step = s }}, newEar()
		overhear(e, fieldSpeech, 1)
		if err := d.result(e, fieldSpeech, "a.wav", Step{What: "whole"}); err != nil || !strings.Contains(step.String(), `radio 7 "E4"`) || step.LevelDB != 0 {
			t.Errorf("%v, %v", step, err)
		}
		overhear(e, fieldSpeech, 10)
		if err := d.result(e, fieldSpeech, "b.wav", Step{What: "faint"}); err == nil || step.LevelDB != -20 {
			t.Errorf("%v, %v", step, err)
		}
		start := time.Now()
		if err := d.result(e, fieldSpeech, "c.wav", Step{What: "lost"}); err == nil || time.Since(start) != patience {
			t.Errorf("after %s: %v", time.Since(start), err)
		}
	})
}

func TestAnEarWaitsForACallThatStartsAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEar()
		overhear(e, fieldSpeech, 1)
		once := len(e.frames)
		e.Start(nil, time.Now())
		time.AfterFunc(time.Second, func() { overhear(e, fieldSpeech, 1) })
		if _, frames, err := e.take(t.Context()); err != nil || len(frames) != 2*once {
			t.Errorf("%d frames of %d, %v", len(frames), 2*once, err)
		}
	})
}
