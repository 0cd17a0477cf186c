//go:build linux

package bench

import (
	"bytes"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/transcode"
)

// maxScripts is how many different calls there are. Each starts at another place in the speech.
const maxScripts = 16

// A script is the frames of a call, as they are said and as they should be heard.
type script struct{ said, heard [][]byte }

func newScripts(load *Load) ([]script, error) {
	frames, _ := load.shape()
	size := codec.L16.FrameSize()
	available := len(load.Speech) / size
	scripts := make([]script, min(load.Calls, maxScripts))
	for i := range scripts {
		s, speech := &scripts[i], make([][]byte, frames)
		for n := range speech {
			speech[n] = load.Speech[(i*available/len(scripts)+n)%available*size:][:size]
		}
		var err error
		if s.said, err = convert(speech, codec.L16, load.said()); err != nil {
			return nil, err
		}
		if load.said() == codec.PCMU {
			number(s.said)
		}
		if s.heard, err = convert(s.said, load.said(), load.heard()); err != nil {
			return nil, err
		}
	}
	return scripts, nil
}

func convert(frames [][]byte, from, to codec.Format) ([][]byte, error) {
	converter, err := transcode.Software{}.Convert(from, to, 0, nil)
	if err != nil {
		return nil, err
	}
	defer converter.Close()
	converted := make([][]byte, len(frames))
	for n, frame := range frames {
		converter.Put(frame)
		out, _ := converter.Get()
		converted[n] = bytes.Clone(out)
	}
	return converted, nil
}

// number writes each PCMU frame's number into its first four samples, quietly, so that pauses differ too. It also
// turns minus zero into zero, as a mixer would.
func number(frames [][]byte) {
	const quiet, minusZero, zero = 0xE0, 0x7F, 0xFF
	for n, frame := range frames {
		for i, sample := range frame {
			if i < 4 {
				frame[i] = quiet | byte(n>>(4*i)&0xF)
			} else if sample == minusZero {
				frame[i] = zero
			}
		}
	}
}
