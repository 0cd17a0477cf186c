package microphone

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/sound"
)

type endless struct{ sound.Stream }

func (endless) Transfer([]int16) error { return nil }

func TestACallEndsAtItsLimitOrOnRelease(t *testing.T) {
	for limit, want := range map[time.Duration]int{100 * time.Millisecond: 5, 0: 20} {
		held, release := context.WithCancel(t.Context())
		m := &Microphone{held: held, limit: limit, stream: endless{}}
		var err error
		for err == nil {
			if err = m.Read(&codec.Samples{}); m.Frames == 20 {
				release()
			}
		}
		if release(); !errors.Is(err, io.EOF) || m.Frames != want {
			t.Errorf("limit %v: %d frames and %v, want %d", limit, m.Frames, err, want)
		}
	}
}

func TestAMissingDeviceIsNamed(t *testing.T) {
	if _, err := Open(t.Context(), "usb:nowhere", 0); err == nil || !strings.Contains(err.Error(), "usb:nowhere") {
		t.Errorf("got %v", err)
	}
}
