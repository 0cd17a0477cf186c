package sound

import (
	"strings"
	"syscall"
	"testing"
)

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

// standIn replaces libasound for one test. A nil library is looked for again.
func standIn(t *testing.T, l *library, file string) {
	before, beforeFile := loaded.library, libraryFile
	loaded.library, libraryFile = l, file
	t.Cleanup(func() { loaded.library, libraryFile = before, beforeFile })
}

func TestAMissingLibraryIsNamed(t *testing.T) {
	standIn(t, nil, "libasound.so.none")
	_, err := Open(Config{Device: "hw:1"})
	wantError(t, err, "sound device hw:1: libasound.so.none")
	wantError(t, err, "; install libasound2")
}

func TestRefusalsNameTheDeviceAndTheCure(t *testing.T) {
	var atOpen, atSetUp syscall.Errno
	closed := 0
	standIn(t, &library{
		open:      func(pcm *handle, _ string, _, _ int32) int32 { *pcm = 1; return -int32(atOpen) },
		setParams: func(handle, int32, int32, uint32, uint32, int32, uint32) int32 { return -int32(atSetUp) },
		close:     func(handle) int32 { closed++; return 0 },
		explain:   func(code int32) string { return syscall.Errno(-code).Error() },
	}, "")
	for code, want := range map[syscall.Errno]string{
		syscall.EBUSY:  "device or resource busy; stop the program that is using it",
		syscall.EACCES: "permission denied; add this user to the group audio",
		syscall.ENOENT: "no such file or directory; plug it in",
	} {
		atOpen = code
		_, err := Open(Config{Device: "hw:1"})
		wantError(t, err, "sound device hw:1: "+want)
	}
	atOpen, atSetUp = 0, syscall.EINVAL
	_, err := Open(Config{Rate: 44100, Channels: 2})
	if wantError(t, err, "sound device default: invalid argument; check that it exists and takes 44100 Hz with 2 channels"); closed != 1 {
		t.Errorf("%d devices were closed, want the one that had opened", closed)
	}
}

func TestAnUnpluggedCardIsNamed(t *testing.T) {
	_, err := Open(Config{Device: "serial:nowhere"})
	wantError(t, err, "sound device serial:nowhere is not plugged in")
}
