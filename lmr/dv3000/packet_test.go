package dv3000

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"slices"
	"testing"
	"testing/iotest"
)

func TestPacketsAsPublished(t *testing.T) {
	for want, got := range map[string][]byte{
		"6100010033":                     appendControl(nil, noChannel, fieldReset),
		"610004003f002f14":               withParity(fieldParityMode, 0),
		"610002000921":                   appendControl(nil, noChannel, fieldRate, rateDMR),
		"61000300420921":                 appendControl(nil, 2, fieldRate, rateDMR),
		"61000b010148010203040506070809": bits.appendPacket(nil, noChannel, []byte{1, 2, 3, 4, 5, 6, 7, 8, 9}),
		"6101420200a0":                   samples.appendPacket(nil, noChannel, make([]byte, 320))[:6],
	} {
		if hex.EncodeToString(got) != want {
			t.Errorf("got %x, want %s", got, want)
		}
	}
}

func TestStreamFindsPacketsAfterNoise(t *testing.T) {
	packet := bits.appendPacket(nil, 1, bytes.Repeat([]byte{startByte}, 9))
	noise := []byte{0, startByte, 0xFF, 0xFF, 0, startByte, 0, 1, 9, startByte}
	r := bufio.NewReader(iotest.OneByteReader(bytes.NewReader(slices.Concat(noise, packet, packet))))
	for range 2 {
		if got, err := readPacket(r); err != nil || !bytes.Equal(got, packet) {
			t.Fatalf("got %x, %v", got, err)
		}
	}
}

func FuzzAnswers(f *testing.F) {
	f.Add(bits.appendPacket(nil, 1, make([]byte, 9)))
	f.Add(samples.appendPacket(withParity(fieldReady), noChannel, make([]byte, 320)))
	f.Add([]byte{startByte, 0, 1, 0, fieldChannel})
	f.Fuzz(func(t *testing.T, data []byte) {
		check := func(raw []byte) {
			a, ok := parseAnswer(raw)
			if ok && (len(a.fields) == 0 || a.channel >= maxChannels) {
				t.Fatalf("accepted %+v", a)
			}
			for _, p := range []*payload{&samples, &bits} {
				if frame := p.frame(a); frame != nil && len(frame) != p.format.FrameSize() {
					t.Fatalf("a frame of %d bytes", len(frame))
				}
			}
		}
		check(data)
		r := bufio.NewReader(bytes.NewReader(data))
		for raw, err := readPacket(r); err == nil; raw, err = readPacket(r) {
			check(raw)
		}
	})
}
