//go:build interop

package imbe

import (
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/mbe"
	"github.com/roipd/roipd/codec/internal/voicetest"
)

func TestInteropParameters(t *testing.T) {
	voicetest.CheckReader(t, codec.IMBE, func() mbe.Reader { return new(Reader) }, func(frame []byte) []int {
		var f fields
		f.unpack(frame)
		count := pitches[f[pitchField]].Count
		return append(f[:count+2:count+2], int(frame[frameSize-1]&1))
	})
}
