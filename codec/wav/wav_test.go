package wav

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/roipd/roipd/codec"
)

var le, be = binary.LittleEndian, binary.BigEndian

func sized(order binary.AppendByteOrder, name string, size uint32, body []byte) []byte {
	return append(order.AppendUint32([]byte(name), size), body...)
}

func chunk(name string, body []byte) []byte { return sized(le, name, uint32(len(body)), body) }

func format(order binary.AppendByteOrder, tag, channels uint16, rate uint32, bits uint16) []byte {
	block := channels * ((bits + 7) / 8)
	body := order.AppendUint32(order.AppendUint16(order.AppendUint16(nil, tag), channels), rate)
	body = order.AppendUint16(order.AppendUint16(order.AppendUint32(body, rate*uint32(block)), block), bits)
	return sized(order, "fmt ", fmtMinSize, body)
}

func riff(magic string, chunks ...[]byte) []byte {
	return append([]byte(magic+"\x00\x00\x00\x00WAVE"), slices.Concat(chunks...)...)
}

func readAll(file []byte) (samples []int16, err error) {
	r, err := NewReader(iotest.HalfReader(bytes.NewReader(file)))
	for err == nil {
		var frame codec.Samples
		if err = r.Read(&frame); err == nil {
			samples = append(samples, frame[:]...)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return samples, err
}

func TestEveryKindOfFile(t *testing.T) {
	pcm16, sound := format(le, tagPCM, 1, 8000, 16), []byte{0, 0xE0}
	data, list := chunk("data", sound), chunk("LIST", []byte("INFOjunk"))
	plain := func(tag, channels, bits uint16, sound ...byte) []byte {
		return riff("RIFF", format(le, tag, channels, 8000, bits), chunk("data", sound))
	}
	extensible := chunk("fmt ", slices.Concat(format(le, tagExtensible, 1, 8000, 32)[8:], make([]byte, 8), []byte{tagFloat}, make([]byte, 15)))
	inFour := format(le, tagPCM, 1, 8000, 24)
	inFour[chunkHeaderSize+fmtBlockSize] = 4
	for name, c := range map[string]struct {
		file []byte
		want int16
	}{
		"8 bit":         {plain(tagPCM, 1, 8, 0x60), -8192},
		"12 bit":        {plain(tagPCM, 1, 12, 0, 0xE0), -8192},
		"24 bit":        {plain(tagPCM, 1, 24, 0, 0, 0xE0), -8192},
		"24 in 32":      {riff("RIFF", inFour, chunk("data", []byte{0, 0, 0xE0, 0xFF})), -8192},
		"32 bit":        {plain(tagPCM, 1, 32, 0, 0, 0, 0xE0), -8192},
		"stereo":        {plain(tagPCM, 2, 16, 0, 0x10, 0, 0x30), 8192},
		"float too big": {plain(tagFloat, 1, 32, le.AppendUint32(nil, math.Float32bits(7))...), 32767},
		"double":        {plain(tagFloat, 1, 64, le.AppendUint64(nil, math.Float64bits(0.25))...), 8192},
		"not a number":  {plain(tagFloat, 1, 64, le.AppendUint64(nil, math.Float64bits(math.NaN()))...), 0},
		"mu-law":        {plain(tagMuLaw, 1, 8, 0x80), 32124},
		"A-law":         {plain(tagALaw, 1, 8, 0xAA), 32256},
		"extensible":    {riff("RIFF", extensible, chunk("data", le.AppendUint32(nil, math.Float32bits(0.25)))), 8192},
		"RIFX":          {riff("RIFX", format(be, tagPCM, 1, 8000, 24), sized(be, "data", 3, []byte{0xE0, 0, 0})), -8192},
		"RF64":          {riff("RF64", chunk("ds64", append(le.AppendUint64(make([]byte, 8), 2), make([]byte, 12)...)), pcm16, sized(le, "data", unknownSize, sound), list), -8192},
		"extra chunks":  {riff("RIFF", list, pcm16, chunk("odd ", []byte{1}), []byte{0}, data, list), -8192},
		"no padding":    {riff("RIFF", pcm16, chunk("odd ", []byte{1}), data), -8192},
		"ID3 first":     {append([]byte("ID3\x03\x00\x00\x00\x00\x00\x02xx"), riff("RIFF", pcm16, data)...), -8192},
		"size zero":     {riff("RIFF", pcm16, sized(le, "data", 0, sound)), -8192},
		"size unknown":  {riff("RIFF", pcm16, sized(le, "data", unknownSize, sound)), -8192},
		"size made up":  {riff("RIFF", pcm16, sized(le, "data", 0x7FFFF000, sound)), -8192},
	} {
		want := codec.Samples{c.want}
		if got, err := readAll(c.file); err != nil || !slices.Equal(got, want[:]) {
			t.Errorf("%s: %v, %v", name, got[:min(len(got), 8)], err)
		}
	}
	if got, err := readAll(riff("RIFF", pcm16, chunk("data", nil), list)); len(got) != 0 || err != nil {
		t.Errorf("a file with no sound gave %d samples, %v", len(got), err)
	}
}

func TestOtherRatesAreResampledInPlace(t *testing.T) {
	var sound []byte
	for i := range 22050 {
		sound = le.AppendUint16(sound, uint16(int16(10000*math.Sin(2*math.Pi*1000*float64(i)/44100))))
	}
	got, err := readAll(riff("RIFF", format(le, tagPCM, 1, 44100, 16), chunk("data", sound)))
	if err != nil || len(got) != 4000 {
		t.Fatalf("%d samples, %v", len(got), err)
	}
	for i := 100; i < 3900; i++ {
		if want := 10000 * math.Sin(2*math.Pi*float64(i)/8); math.Abs(float64(got[i])-want) > 4 {
			t.Fatalf("sample %d is %d, want %.0f", i, got[i], want)
		}
	}
}

func TestCutFileGivesItsSoundFirst(t *testing.T) {
	got, err := readAll(riff("RIFF", format(le, tagPCM, 1, 8000, 16), sized(le, "data", 1000, make([]byte, 401))))
	if len(got) != 2*codec.FrameSamples || !errors.Is(err, ErrCutShort) {
		t.Errorf("%d samples, %v", len(got), err)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	for want, file := range map[string][]byte{
		"is empty":           nil,
		"this is an MP3":     []byte("ID3\x04\x00\x00\x00\x00\x00\x00\xFF\xFB\x90"),
		"this is a FLAC":     []byte("fLaC\x00\x00\x00\x22"),
		"an MP4 or M4A":      []byte("\x00\x00\x00\x20ftypM4A "),
		`begins with "hello`: []byte("hello"),
		"IMA ADPCM":          riff("RIFF", format(le, 0x11, 1, 8000, 4)),
		"0 channels":         riff("RIFF", format(le, tagPCM, 0, 8000, 16)),
		"0-bit samples":      riff("RIFF", format(le, tagPCM, 1, 8000, 0)),
		"rate of 0 Hz":       riff("RIFF", format(le, tagPCM, 1, 0, 16), chunk("data", nil)),
		"no fmt chunk":       riff("RIFF", chunk("data", nil)),
		"ends before":        riff("RIFF", sized(le, "LIST", 1<<30, nil)),
	} {
		if _, err := readAll(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestWrittenFilesReadBack(t *testing.T) {
	frame := codec.Samples{math.MinInt16, -1, 0, 1, math.MaxInt16}
	file, err := os.Create(filepath.Join(t.TempDir(), "out.wav"))
	if err != nil {
		t.Fatal(err)
	}
	var piped bytes.Buffer
	for _, w := range []*Writer{NewWriter(file), NewWriter(&piped)} {
		if err := errors.Join(w.Write(&frame), w.Write(&frame), w.Close()); err != nil {
			t.Fatal(err)
		}
	}
	saved, err := os.ReadFile(file.Name())
	if err = errors.Join(err, file.Close()); err != nil || int(le.Uint32(saved[4:])) != len(saved)-8 {
		t.Fatalf("the RIFF size is wrong, or: %v", err)
	}
	for isStreamed, written := range map[bool][]byte{false: saved, true: piped.Bytes()} {
		if got, err := readAll(written); err != nil || !slices.Equal(got, slices.Concat(frame[:], frame[:])) {
			t.Fatalf("read back %v, %v", got, err)
		}
		if r, _ := NewReader(bytes.NewReader(written)); r.header.streamed != isStreamed || !isStreamed && r.header.size != 4*codec.FrameSamples {
			t.Errorf("the header says %+v", r.header)
		}
	}
}

func FuzzReader(f *testing.F) {
	f.Add(riff("RIFF", format(le, tagPCM, 2, 16000, 24), chunk("data", make([]byte, 60))))
	f.Add(riff("RIFX", format(be, tagFloat, 1, 8000, 32), sized(be, "data", 0, make([]byte, 60))))
	f.Fuzz(func(t *testing.T, file []byte) {
		if got, _ := readAll(file); len(got) > 8*len(file)+codec.FrameSamples {
			t.Errorf("%d bytes gave %d samples", len(file), len(got))
		}
	})
}
