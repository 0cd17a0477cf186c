package line

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

const recordOfVersion1 = `{"version":1,"kind":"gpio","device":"soc","pin":"17","invert":true}`

func recordsIn(t *testing.T, texts ...string) (folder string) {
	folder = t.TempDir()
	t.Setenv("RUNTIME_DIRECTORY", folder)
	for i, text := range texts {
		must(0, os.WriteFile(filepath.Join(folder, "ptt-"+string(rune('a'+i))+".json"), []byte(text), 0o600))
	}
	return folder
}

func TestUnkeyGoesOnPastRecordsThatItCannotRead(t *testing.T) {
	folder, chip := recordsIn(t, `{"version":2}`, `{"vers`, `{"version":1,"kind":"tone","device":"x"}`, recordOfVersion1), pins{}
	released, _, err := linesOf(chip).Unkey()
	for _, want := range []string{"ptt-a.json: version 2 is not known", "ptt-b.json: unexpected EOF", "ptt-c.json: it names no PTT lead"} {
		wantError(t, err, want)
	}
	if !slices.Equal(released, []Spec{{GPIO, "soc", "17", true}}) || !chip[17] || len(must(os.ReadDir(folder))) != 3 {
		t.Errorf("it released %v, and the chip is at %v", released, chip)
	}
}

func TestARecordStaysWhileItsRadioMayBeKeyed(t *testing.T) {
	for _, c := range []struct {
		opening    error
		held, left int
		fails      bool
	}{{syscall.EBUSY, 1, 1, false}, {fs.ErrPermission, 0, 1, true}, {fs.ErrNotExist, 0, 0, false}} {
		folder := recordsIn(t, recordOfVersion1)
		lines := Lines{Open: func(Kind, string, func(error)) (Driver, error) { return nil, c.opening }}
		released, held, err := lines.Unkey()
		if left := len(must(os.ReadDir(folder))); len(released) != 0 || len(held) != c.held || left != c.left || (err != nil) != c.fails {
			t.Errorf("%v: released %v, held %v, %d records left, %v", c.opening, released, held, left, err)
		}
	}
}

type deafPins struct{ pins }

func (deafPins) Drive(Pin, bool) error { return syscall.EIO }

func TestARecordGoesOnlyIfItsLeadIsLeftIdle(t *testing.T) {
	for want, driver := range []Driver{pins{}, deafPins{pins{}}} {
		folder, spec := recordsIn(t), Spec{Kind: CM108, Device: "usb:1"}
		output := must(linesOf(driver).Output(spec, nobody))
		must(0, output.Record(spec))
		output.Release()
		if left := len(must(os.ReadDir(folder))); left != want {
			t.Errorf("%T: %d records are left", driver, left)
		}
	}
}

func FuzzParseRecord(f *testing.F) {
	f.Add(recordOfVersion1)
	f.Fuzz(func(t *testing.T, text string) {
		if spec, err := parseRecord(strings.NewReader(text)); err == nil {
			if _, err := linesOf(pins{}).Output(spec, nobody); err != nil {
				t.Errorf("%+v cannot be driven: %v", spec, err)
			}
		}
	})
}
