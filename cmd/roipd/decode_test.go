package main

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/roipd/roipd/codec"
)

func TestDecodeReadsCapturesAsPeopleMakeThem(t *testing.T) {
	t.Parallel()
	said := speech(t, 30).as(t, codec.PCMU)
	v4, v6 := recordedRTP(said, "192.0.2.1:5004", "192.0.2.2:5006"), recordedRTP(said, "[2001:db8::1]:5004", "[2001:db8::2]:5006")
	pcapng := func(link layers.LinkType, header string, all []datagram) []byte {
		var file bytes.Buffer
		writer, err := pcapgo.NewNgWriter(&file, link)
		check(t, err)
		for _, d := range all {
			packet := append([]byte(header), ipPacket(t, d)...)
			check(t, writer.WritePacket(gopacket.CaptureInfo{Timestamp: d.at, CaptureLength: len(packet), Length: len(packet)}, packet))
		}
		check(t, writer.Flush())
		return file.Bytes()
	}
	plain, addresses := readFile(t, captureFile(t, v4)), strings.Repeat("\x02", 12)
	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	_, err := zipper.Write(plain)
	check(t, cmp.Or(err, zipper.Close()))
	for name, file := range map[string][]byte{
		"raw IP":        plain,
		"gzipped":       zipped.Bytes(),
		"cut short":     plain[:len(plain)-5],
		"Ethernet":      pcapng(layers.LinkTypeEthernet, addresses+"\x08\x00", v4),
		"VLAN and IPv6": pcapng(layers.LinkTypeEthernet, addresses+"\x81\x00\x00\x07\x86\xDD", v6),
		"Linux cooked":  pcapng(layers.LinkTypeLinuxSLL, "\x00\x00"+addresses+"\x08\x00", v4),
	} {
		p := launch{stdin: bytes.NewReader(file)}.start(t, "decode", "-", "--json", "--out", t.TempDir())
		calls := jsonLines[decodedCall](t, p.succeed())
		if len(calls) != 1 || !bytes.Equal(readVoice(t, calls[0].WAV).data, said.as(t, codec.L16).data) {
			t.Errorf("%s: %+v", name, calls)
		}
		if warning := p.stderr.String(); (warning != "") != (name == "cut short") {
			t.Errorf("%s: warned %q", name, warning)
		}
	}
}

func TestDecodePrintsTheFixedFields(t *testing.T) {
	t.Parallel()
	path, folder := captureFile(t, recordedRTP(speech(t, 30).as(t, codec.PCMA), "192.0.2.1:5004", "192.0.2.2:5006")), t.TempDir()+"/new"
	call := jsonLines[map[string]any](t, roipd(t, "decode", path, "--out", folder, "--json"))[0]
	for _, key := range []string{"protocol", "source", "destination", "slot", "frames", "wav"} {
		if call[key] == nil {
			t.Errorf("no %s among %v", key, slices.Collect(maps.Keys(call)))
		}
	}
	if left, _ := os.ReadDir(folder); len(left) != 1 {
		t.Errorf("wrote %v", left)
	}
	if text := roipd(t, "decode", path); !strings.Contains(text, "rtp  192.0.2.1:5004 > 192.0.2.2:5006   0.60 s") {
		t.Error(text)
	}
}
