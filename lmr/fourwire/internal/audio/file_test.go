//go:build unix

package audio

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/sound"
)

func run(config sound.Config, user User, d time.Duration) {
	stop := must(new(Cards).Connect(config, user))
	time.Sleep(d)
	stop()
}

func TestAWAVIsRecordedWithoutItsSilencesAndPlayedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "a.wav")
		user, frames := (&tap{hz: 1000}).on(0), 0
		play := user.Frame
		user.Frame = func(frame *dsp.Frame) {
			if frames++; frames/50 == 10 {
				play(frame)
			}
		}
		run(sound.Config{Device: WAVPrefix + path}, user, time.Minute)
		if seconds := float64(must(os.Stat(path)).Size()) / 16000; seconds < 1.5 || seconds > 1.55 {
			t.Errorf("the file has %.2f s, want the tone and half a second", seconds)
		}
		var listener tap
		run(sound.Config{Device: WAVPrefix + path, Capture: true}, listener.on(0), 4*time.Second)
		if wantTone(t, listener.heard[:11000], 1000); !dsp.IsSilent(listener.heard[:4000]) || !dsp.IsSilent(listener.heard[12200:]) {
			t.Error("there is sound before or after the file")
		}
	})
}

func TestAPipeKeepsItsChannelsInStep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "pipe")
		must(0, unix.Mkfifo(path, 0o600))
		config := sound.Config{Device: PipePrefix + path, Rate: 48000, Channels: 3}
		// Nobody reads at first, so the pipe fills in the middle of a block.
		defer must(new(Cards).Connect(config, (&tap{hz: 1000}).on(1)))()
		time.Sleep(time.Second + 10*time.Millisecond)
		var listener tap
		config.Capture = true
		run(config, listener.on(1), 1500*time.Millisecond)
		wantTone(t, listener.heard, 1000)
	})
}

func TestAPipeThatRunsDryInMidSampleLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "pipe")
		must(0, unix.Mkfifo(path, 0o600))
		stream := must(openSystem(sound.Config{Device: PipePrefix + path, Capture: true, Rate: 8000, Channels: 1}))
		defer stream.Close()
		var got []int16
		for _, bytes := range []string{"\x01\x00\x02", "", "\x01"} {
			must(0, os.WriteFile(path, []byte(bytes), 0))
			block := slices.Repeat([]int16{9}, 160)
			must(0, stream.Transfer(block))
			got = append(got, block[:2]...)
		}
		if want := []int16{1, 0, 0, 0, 0x102, 0}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

func TestFilesThatCannotServeAreNamed(t *testing.T) {
	t.Chdir(t.TempDir())
	must(0, unix.Mkfifo("fifo", 0o600))
	must(0, os.WriteFile("text", []byte("this is no sound at all"), 0o600))
	for _, c := range []struct {
		device  string
		capture bool
		want    string
	}{
		{"wav:none", true, "open none: no such file or directory; name a WAV file"},
		{"wav:text", true, "text: "},
		{"wav:fifo", true, "fifo is not a plain file"},
		{"wav:fifo", false, "fifo is not a plain file"},
		{"wav:none/out.wav", false, "name a file that this user may write"},
		{"pipe:text", true, "text is not a named pipe; make one with mkfifo"},
	} {
		_, err := new(Cards).Connect(sound.Config{Device: c.device, Capture: c.capture, Rate: 8000, Channels: 1}, User{})
		wantError(t, err, c.want)
	}
}
