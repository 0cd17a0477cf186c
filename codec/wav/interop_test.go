//go:build interop

package wav

import (
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestInteropFilesOfSoxAndFFmpeg(t *testing.T) {
	const sox, synth = "sox -n ", " synth 0.5 sine 1000 vol 0.125"
	const ffmpeg = "ffmpeg -v error -y -f lavfi -i sine=1000:d=0.5 -f wav "
	for _, command := range []string{
		sox + "-r 44100 -c 2 -b 24 FILE" + synth,
		sox + "-r 11025 -b 8 -D FILE" + synth,
		sox + "-r 96000 -c 6 -b 32 FILE" + synth,
		sox + "-r 48000 -e float -b 64 FILE" + synth,
		sox + "-r 16000 -e a-law FILE" + synth,
		sox + "-r 22050 -b 16 -B FILE" + synth,
		sox + "-r 22050 -b 24 -B FILE" + synth,
		sox + "-r 8000 -b 16 -t wav -" + synth,
		ffmpeg + "-c:a pcm_mulaw -ar 8000 FILE",
		ffmpeg + "-c:a pcm_f32le -write_bext 1 -write_peak off -metadata title=odd FILE",
		ffmpeg + "-rf64 always FILE",
		ffmpeg + "-rf64 always -",
		ffmpeg + "-",
	} {
		path := filepath.Join(t.TempDir(), "tone.wav")
		args := strings.Fields(strings.Replace(command, "FILE", path, 1))
		file, err := exec.Command(args[0], args[1:]...).Output()
		if err == nil && len(file) == 0 {
			file, err = os.ReadFile(path)
		}
		if err != nil {
			t.Fatalf("%s: %v", command, err)
		}
		got, err := readAll(file)
		if err != nil || len(got) < 4000 || len(got) > 4160 {
			t.Errorf("%s: %d samples, %v", command, len(got), err)
			continue
		}
		for i := 100; i < 3900; i++ {
			if want := 4096 * math.Sin(2*math.Pi*float64(i)/8); math.Abs(float64(got[i])-want) > 300 {
				t.Errorf("%s: sample %d is %d, want %.0f", command, i, got[i], want)
				break
			}
		}
	}
}
