package files

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/codec"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantFolder(t *testing.T, path, content string) {
	t.Helper()
	entries, _ := os.ReadDir(filepath.Dir(path))
	if data, _ := os.ReadFile(path); len(entries) != 1 || string(data) != content {
		t.Errorf("the folder has %v, and the file %q; want only %q", entries, data, content)
	}
}

func TestAFileIsReplacedOnlyWhenTheNewOneIsWhole(t *testing.T) {
	path := filepath.Join(t.TempDir(), "call.imbe")
	check(t, os.WriteFile(path, []byte("old"), 0o600))
	for _, want := range []string{"old", "eleven byte"} {
		out, err := CreateVoice(path, codec.IMBE)
		check(t, err)
		if out.Add([]byte("eleven byte")); want != "old" {
			check(t, out.Save())
		}
		out.Discard()
		wantFolder(t, path, want)
	}
	if _, err := Create(filepath.Dir(path)); err == nil || !strings.Contains(err.Error(), "folder") {
		t.Errorf("over a folder: %v", err)
	}
}

func TestAFailedWriteIsReportedUnderTheUsersName(t *testing.T) {
	for _, format := range []codec.Format{codec.L16, codec.IMBE} {
		path := filepath.Join(t.TempDir(), "call")
		out, err := CreateVoice(path, format)
		check(t, err)
		check(t, out.Close())
		out.Add(format.Silence())
		if err := out.Save(); err == nil || !strings.HasPrefix(err.Error(), path+": ") || strings.Contains(err.Error(), ".part") {
			t.Errorf("%s: %v", format, err)
		}
	}
}

func TestConvertStopsWhenInterrupted(t *testing.T) {
	path := filepath.Join(t.TempDir(), "call.imbe")
	check(t, os.WriteFile(path, []byte("eleven byte"), 0o600))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Convert(ctx, path, path+".wav", nil); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
	wantFolder(t, path, "eleven byte")
}

func TestAWAVThatIsCutShortIsConvertedAndSaidToBe(t *testing.T) {
	path := filepath.Join(t.TempDir(), "call.wav")
	out, err := CreateVoice(path, codec.L16)
	check(t, err)
	for range 10 {
		out.AddSamples(&codec.Samples{1})
	}
	check(t, out.Save())
	check(t, os.Truncate(path, 44+4*320))
	if done, err := Convert(t.Context(), path, path, nil); err != nil || done != (Converted{4, true}) {
		t.Errorf("%+v, %v", done, err)
	}
}

func TestBareSamplesArePaddedToAFrame(t *testing.T) {
	reader := NewSampleReader(bytes.NewReader([]byte{0x34, 0x12, 0xFF, 0xFF, 0x77}))
	var samples codec.Samples
	if check(t, reader.Read(&samples)); samples != (codec.Samples{0x1234, -1}) || !errors.Is(reader.Read(&samples), io.EOF) {
		t.Error(samples[:4])
	}
}

func TestOnlyLongWorkShowsProgress(t *testing.T) {
	path := filepath.Join(t.TempDir(), "big.pcap")
	check(t, os.WriteFile(path, make([]byte, 100), 0o600))
	for pause, want := range map[time.Duration]string{
		progressInterval / 5:     "",
		progressInterval * 2 / 3: "\rbig.pcap: 50%\x1b[K\rbig.pcap: 100%\x1b[K\r\x1b[K",
	} {
		synctest.Test(t, func(t *testing.T) {
			var terminal strings.Builder
			in, err := Open(t.Context(), path, &terminal)
			check(t, err)
			for range 4 {
				time.Sleep(pause)
				_, err := in.Read(make([]byte, 25))
				check(t, err)
			}
			if in.Close(); terminal.String() != want {
				t.Errorf("showed %q", terminal.String())
			}
		})
	}
}
