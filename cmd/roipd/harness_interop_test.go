//go:build interop

package main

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

	"github.com/roipd/roipd/lmr/capture"
)

// reference returns the path of a file in the reference material, and skips the test if all of that is absent.
func reference(tb testing.TB, name string) string {
	tb.Helper()
	folder := filepath.Join("..", "..", "..", "shared")
	if _, err := os.Stat(folder); errors.Is(err, os.ErrNotExist) {
		tb.Skipf("the reference material is absent: no folder %s", folder)
	}
	return filepath.Join(folder, filepath.FromSlash(name))
}

// recordedHop returns the datagrams from one port to another in a reference capture.
func recordedHop(tb testing.TB, name string, from, to uint16) (hop []datagram) {
	tb.Helper()
	reader, err := capture.NewReader(bytes.NewReader(readFile(tb, reference(tb, "captures/"+name+".pcap"))))
	check(tb, err)
	for {
		d, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return hop
		}
		if check(tb, err); d.From.Port() == from && d.To.Port() == to {
			hop = append(hop, datagram{d.Time, d.From, d.To, slices.Clone(d.Payload)})
		}
	}
}

// playRecorded sends datagrams as they are, at their recorded pace but with pauses of at most 2 s.
func (s *socket) playRecorded(to string, all []datagram) {
	due := time.Now()
	for i, d := range all {
		due = due.Add(min(d.at.Sub(all[max(i-1, 0)].at), 2*time.Second))
		time.Sleep(time.Until(due))
		s.send(to, d.data)
	}
}

// voiceHash is the first 16 hex digits of the SHA-256, by which the reference material names a call's voice.
func voiceHash(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:8])
}
