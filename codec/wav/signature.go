package wav

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
)

// readSignature reads the RIFF header, or says what the file is instead.
func readSignature(in *bufio.Reader) (binary.ByteOrder, error) {
	tagged := skipID3(in)
	peeked, err := in.Peek(riffHeaderSize)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	head := string(peeked)
	if len(head) == riffHeaderSize && head[8:] == "WAVE" {
		_, err = in.Discard(riffHeaderSize)
		switch head[:4] {
		case "RIFF", "RF64", "BW64":
			return binary.LittleEndian, err
		case "RIFX":
			return binary.BigEndian, err
		}
	}
	kind := otherKind(head)
	if kind == "" && tagged {
		kind = "an MP3"
	}
	switch {
	case kind != "":
		return nil, fmt.Errorf("this is %s file, not a WAV; %s", kind, cure)
	case head == "":
		return nil, errors.New("the file is empty")
	case strings.HasPrefix(head, "RIFF") && len(head) < riffHeaderSize:
		return nil, io.ErrUnexpectedEOF
	}
	return nil, fmt.Errorf("this is not a WAV file: it begins with %q", head)
}

const cure = "convert it first, for example with: ffmpeg -i FILE out.wav"

// skipID3 passes over the tag that starts most MP3s, and that some taggers put before a WAV.
func skipID3(in *bufio.Reader) bool {
	const headerSize, sizeOffset = 10, 6
	head, _ := in.Peek(headerSize)
	if len(head) < headerSize || string(head[:3]) != "ID3" {
		return false
	}
	size := 0
	for _, b := range head[sizeOffset:] {
		size = size<<7 | int(b&0x7F)
	}
	_, _ = in.Discard(headerSize + size) // a failure shows at the next read
	return true
}

func otherKind(head string) string {
	for _, known := range [...]struct {
		offset      int
		magic, kind string
	}{
		{0, "OggS", "an Ogg"}, {0, "fLaC", "a FLAC"}, {8, "AIF", "an AIFF"}, {4, "ftyp", "an MP4 or M4A"},
		{0, ".snd", "a Sun AU"}, {0, "caff", "a Core Audio"}, {0, "riff", "a Wave64"}, {0, "#!AMR", "an AMR"},
		{8, "AVI ", "an AVI"}, {0, "\x1A\x45\xDF\xA3", "a WebM or Matroska"}, {0, "\x30\x26\xB2\x75", "a WMA"},
		{0, "\xFF\xF1", "an AAC"}, {0, "\xFF\xF9", "an AAC"}, {0, "\xFF\xFB", "an MP3"}, {0, "\xFF\xFA", "an MP3"},
		{0, "\xFF\xF3", "an MP3"}, {0, "\xFF\xF2", "an MP3"}, {0, "\xFF\xE3", "an MP3"},
	} {
		if strings.HasPrefix(head[min(known.offset, len(head)):], known.magic) {
			return known.kind
		}
	}
	return ""
}
