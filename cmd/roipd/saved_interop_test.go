//go:build interop

package main

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/codec"
)

func TestInteropConvertTakesWAVsAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	said := speech(t, 100)
	in := said.file(t)
	for _, form := range []string{
		"-r 44100 -c 2", "-r 48000 -b 24 -c 6", "-r 11025 -b 8", "-r 96000 -b 32", "-r 22050 -e float -b 32", "-r 16000 -e float -b 64",
		"-e mu-law", "-e a-law", "-B",
	} {
		t.Run(form, func(t *testing.T) {
			saved, out := filepath.Join(t.TempDir(), "Saved as.WAV"), filepath.Join(t.TempDir(), "out.wav")
			launch{program: "sox"}.start(t, slices.Concat([]string{in}, strings.Fields(form), []string{saved})...).succeed()
			roipd(t, "convert", saved, out)
			wantSpeech(t, said, readVoice(t, out))
		})
	}
}

func TestInteropDecodeTakesCapturesAsWiresharkSavesThem(t *testing.T) {
	t.Parallel()
	in := captureFile(t, recordedRTP(speech(t, 30).as(t, codec.PCMU), "192.0.2.1:5004", "192.0.2.2:5006"))
	for form, want := range map[string]string{
		"-F pcapng": "0.60 s", "-F nsecpcap": "0.60 s", "-F pcapng -a 2:note --capture-comment site": "0.60 s",
		"-s 96": "capture with -s 0",
	} {
		saved := filepath.Join(t.TempDir(), "saved")
		launch{program: "editcap"}.start(t, append(strings.Fields(form), in, saved)...).succeed()
		p := startRoipd(t, "decode", saved)
		if got := p.succeed() + p.stderr.String(); !strings.Contains(got, want) {
			t.Errorf("%s: %s", form, got)
		}
	}
}
