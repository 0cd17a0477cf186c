package lmrtest

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/capture"
)

// Shared returns the path of a file in the reference material, which is kept beside the module because much of
// it has other licences. It skips the test only if that whole folder is absent.
func Shared(t testing.TB, name string) string {
	t.Helper()
	root, err := os.Getwd()
	for err == nil && root != filepath.Dir(root) {
		if _, missing := os.Stat(filepath.Join(root, "go.mod")); missing == nil {
			break
		}
		root = filepath.Dir(root)
	}
	if err != nil {
		t.Fatal(err)
	}
	folder := filepath.Join(root, "..", "shared")
	if _, err := os.Stat(folder); errors.Is(err, os.ErrNotExist) {
		t.Skipf("the reference material is absent: no folder %s", folder)
	}
	return filepath.Join(folder, filepath.FromSlash(name))
}

// ReadCapture returns the datagrams of a capture in the reference material, such as "captures/p25/parrot.pcap".
func ReadCapture(t testing.TB, name string) (all []capture.Datagram) {
	t.Helper()
	file, err := os.ReadFile(Shared(t, name))
	if err != nil {
		t.Fatal(err)
	}
	reader, err := capture.NewReader(bytes.NewReader(file))
	for err == nil {
		var d capture.Datagram
		if d, err = reader.Next(); err == nil {
			d.Payload = slices.Clone(d.Payload)
			all = append(all, d)
		}
	}
	if !errors.Is(err, io.EOF) {
		t.Fatalf("%s: %v", name, err)
	}
	return all
}

// CapturesExcept returns the names of all captures in the reference material but those in one folder.
func CapturesExcept(t testing.TB, folder string) (names []string) {
	t.Helper()
	paths, err := filepath.Glob(Shared(t, "captures/*/*.pcap"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("found no captures: %v", err)
	}
	for _, path := range paths {
		if in := filepath.Base(filepath.Dir(path)); in != folder {
			names = append(names, "captures/"+in+"/"+filepath.Base(path))
		}
	}
	return names
}

// IgnoresOthers fails the test if a tap finds a call in a capture outside its own folder.
func IgnoresOthers(t testing.TB, folder string, newTap func(lmr.Route) lmr.Tap) {
	t.Helper()
	for _, name := range CapturesExcept(t, folder) {
		tap := newTap(func(address lmr.Address, _ bool) *bridge.Member {
			t.Fatalf("%s: the tap found a call to %+v", name, address)
			return nil
		})
		for _, d := range ReadCapture(t, name) {
			tap.Receive(d.Payload, d.Time)
		}
	}
}

// Hop picks the datagrams from one port to another.
func Hop(all []capture.Datagram, from, to uint16) []capture.Datagram {
	return slices.DeleteFunc(slices.Clone(all), func(d capture.Datagram) bool {
		return d.From.Port() != from || d.To.Port() != to
	})
}

// Play hands over the datagrams at their recorded pace, and then lets ten seconds pass, so that calls end.
func Play(all []capture.Datagram, receive func(d capture.Datagram, now time.Time)) {
	start := time.Now()
	for _, d := range all {
		time.Sleep(time.Until(start.Add(d.Time.Sub(all[0].Time))))
		receive(d, time.Now())
	}
	time.Sleep(10 * time.Second)
}

// Hash is the first 16 hex digits of the SHA-256 of data.
func Hash(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:8])
}
