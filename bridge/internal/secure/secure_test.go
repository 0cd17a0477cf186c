package secure

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/roipd/roipd/bridge/internal/mcpt"
)

var start = time.Unix(1e9, 0)

// silent returns a packet whose payload is zeros, so that what it is encrypted to is the keystream.
func silent(ssrc uint32, sequence uint16) []byte {
	b := binary.BigEndian.AppendUint16([]byte{0x80, 0}, sequence)
	return append(binary.BigEndian.AppendUint32(append(b, 0, 0, 0, 0), ssrc), make([]byte, 32)...)
}

func report(ssrc uint32) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x81, 201, 0, 9}, ssrc), make([]byte, 32)...)
}

// Racks share a key and a stream, and any of them may send any number at any time.
func TestNoKeystreamIsUsedTwice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const shared = 1
		key, now, used := NewKey(LongTag), start, map[string]bool{}
		racks, listener := []*Sealer{NewSealer(key, shared, true), NewSealer(key, 2, true)}, NewOpener(key)
		sequence := uint16(65520)
		for range 100 {
			sequence += uint16(rapid.SampledFrom([]int{1, 1, 1, 1, 1, 1, 0, -3, 2, 32768}).Draw(t, "step"))
			now = now.Add(rapid.SampledFrom([]time.Duration{time.Second / 50, time.Minute}).Draw(t, "pause"))
			kind := rapid.IntRange(0, 5).Draw(t, "kind")
			plain, trailer := silent(shared, sequence), 10
			if kind == 0 {
				plain, trailer = report(shared), controlTrailer
			}
			sealed := slices.Clone(racks[rapid.IntRange(0, 7).Draw(t, "rack")/7].Seal(plain, kind == 1, now))
			keystream := string(sealed[len(sealed)-trailer-32:][:32])
			if used[keystream] {
				t.Fatal("a keystream was used twice")
			}
			used[keystream] = true
			if opened, err := listener.Open(sealed, now); err != nil || !bytes.HasSuffix(opened, make([]byte, 32)) {
				t.Fatalf("opened as %x: %v", opened, err)
			}
		}
	})
}

func TestRollOver(t *testing.T) {
	for _, isLasting := range []bool{true, false} {
		key := NewKey(ShortTag)
		sealer, early := NewSealer(key, 7, isLasting), NewOpener(key)
		var last []byte
		for n := 65000; n < 2<<16+5; n++ {
			last = sealer.Seal(silent(7, uint16(n)), false, start)
			if n%1000 != 0 {
				continue
			}
			if _, err := early.Open(slices.Clone(last), start); err != nil {
				t.Fatalf("packet %d: %v", n, err)
			}
		}
		if _, err := NewOpener(key).Open(last, start); err != nil || sealer.SSRC() != 7 {
			t.Errorf("a listener that starts after two roll-overs: %v", err)
		}
		next := sealer.Seal(silent(7, 5), false, start.Add(renewalPause))
		if _, err := key.context().DecryptRTP(nil, next, nil); (err == nil) != isLasting {
			t.Errorf("lasting: %v; a stock listener that starts after a pause: %v", isLasting, err)
		}
	}
}

func TestReplaysAndForgeriesAreRefused(t *testing.T) {
	key := NewKey(LongTag)
	for name, packet := range map[string]func(n int) []byte{
		"RTP":   func(n int) []byte { return silent(7, uint16(n)) },
		"RTCP":  func(int) []byte { return report(7) },
		"floor": func(int) []byte { return (&mcpt.Message{Kind: mcpt.Release, Sender: 7}).Append(nil) },
	} {
		sealer, opener := NewSealer(key, 7, true), NewOpener(key)
		var sealed [][]byte
		for n := range 100 {
			sealed = append(sealed, slices.Clone(sealer.Seal(packet(n), false, start)))
		}
		altered := slices.Clone(sealed[98])
		altered[9] ^= 1
		for i, c := range []struct {
			datagram []byte
			want     error
		}{
			{sealed[99], nil}, {sealed[99], errReplayed}, {sealed[50], nil}, {sealed[50], errReplayed}, {sealed[10], errReplayed},
			{altered, errForged}, {packet(100), errForged}, {NewSealer(NewKey(LongTag), 8, true).Seal(packet(100), false, start), errForged},
			{sealed[98], nil},
		} {
			if _, err := opener.Open(slices.Clone(c.datagram), start); !errors.Is(err, c.want) {
				t.Errorf("%s, case %d: %v, want %v", name, i, err, c.want)
			}
		}
	}
}

func TestAKeyDoesNotPrint(t *testing.T) {
	key := NewKey(LongTag)
	_, text, _ := strings.Cut(key.Reveal(), "inline:")
	if again, err := ParseKey(LongTag, text); again != key || err != nil || fmt.Sprintf("%v%+v", key, &key) != "[secret][secret]" {
		t.Errorf("%v, %v", key, err)
	}
	if _, err := ParseKey(LongTag, text[:36]); err == nil {
		t.Error("a short key was taken")
	}
}

func BenchmarkSealAndOpen(b *testing.B) {
	key, packet := NewKey(LongTag), append(silent(7, 0), make([]byte, 128)...)
	sealer, opener := NewSealer(key, 7, true), NewOpener(key)
	b.ReportAllocs()
	for n := 0; b.Loop(); n++ {
		binary.BigEndian.PutUint16(packet[2:], uint16(n))
		if _, err := opener.Open(sealer.Seal(packet, false, start), start); err != nil {
			b.Fatal(err)
		}
	}
}

func FuzzOpen(f *testing.F) {
	key := NewKey(LongTag)
	f.Add(silent(7, 1))
	f.Add(report(7))
	opener := NewOpener(key)
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if _, err := opener.Open(slices.Clone(datagram), start); err == nil {
			t.Error("opened without the key")
		}
	})
}
