package inservice

import (
	"context"
	"errors"
	"log/slog"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func newSignal(states *[]bool) *Signal {
	return &Signal{Log: slog.New(slog.DiscardHandler), Changed: func(isInService bool) { *states = append(*states, isInService) }}
}

func TestAPinIsDebouncedAndTakenAgainAfterItsDeviceWasLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var states []bool
		var isHigh atomic.Bool
		losers, done := make(chan func(error), 2), make(chan struct{})
		ctx, stop := context.WithCancel(t.Context())
		go func() {
			defer close(done)
			newSignal(&states).FollowPin(ctx, func(lost func(error)) (func() bool, func(), error) {
				losers <- lost
				return isHigh.Load, func() {}, nil
			})
		}()
		for i, lasts := range []time.Duration{time.Second, 100 * time.Millisecond, time.Second, time.Second, time.Second} {
			isHigh.Store(i%2 == 0)
			time.Sleep(lasts)
		}
		(<-losers)(errors.New("unplugged"))
		time.Sleep(3 * time.Second)
		stop()
		<-done
		if want := []bool{true, false, true, false, true}; !slices.Equal(states, want) {
			t.Errorf("got %v, want %v", states, want)
		}
	})
}

func TestAProgramSpeaksByItsLinesOrItsExitStatus(t *testing.T) {
	if _, err := exec.LookPath("sh"); err != nil {
		t.Skip(err)
	}
	for script, want := range map[string]struct {
		states  []bool
		failure string
	}{
		"exit 0":                        {states: []bool{true}},
		"exit 3":                        {},
		"echo UP; echo 0; echo; echo 1": {states: []bool{true, false, true}},
		"echo down":                     {},
		"echo up; exit 1":               {[]bool{true}, "exit status 1"},
		"echo perhaps; exec sleep 9":    {nil, `it printed "perhaps"`},
		"printf %0999d 0; exec sleep 9": {nil, "too long"},
	} {
		var states []bool
		err := newSignal(&states).run(t.Context(), []string{"sh", "-c", script})
		if !slices.Equal(states, want.states) || (err == nil) != (want.failure == "") || err != nil && !strings.Contains(err.Error(), want.failure) {
			t.Errorf("%s: %v and %v, want %+v", script, states, err, want)
		}
	}
}
