//go:build interop

package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/lmr/dmr"
)

func TestInteropRecordedHyteraCallsAreDecodedAndCarried(t *testing.T) {
	t.Parallel()
	var recordings []struct {
		File, Order  string
		Group        bool
		Src, Dst     uint32
		Slot, Frames int
		Hash         string `json:"frames_sha256"`
	}
	check(t, json.Unmarshal(readFile(t, reference(t, "captures/hytera/calls.json")), &recordings))
	for _, name := range []string{"keepalive.pcap", "rdac_login.pcap"} {
		if calls := decodeCalls(t, reference(t, "captures/hytera/"+name)); len(calls) != 0 {
			t.Errorf("%s: decode found %+v", name, calls)
		}
	}
	for _, c := range recordings {
		isEncrypted := strings.Contains(c.Order, "p")
		if c.Frames == 0 && !isEncrypted {
			continue // a text
		}
		path := reference(t, "captures/hytera/"+c.File)
		want := callIdentity{Protocol: "hytera", Source: c.Src, Destination: c.Dst, Slot: c.Slot, Private: !c.Group}
		if calls := decodeCalls(t, path, "--out", t.TempDir()); len(calls) != 1 || calls[0].callIdentity != want || calls[0].Frames != c.Frames ||
			strings.Contains(roipd(t, "decode", path, "--json"), `"encrypted":true`) != isEncrypted {
			t.Errorf("%s: decode found %+v", c.File, calls)
		}
		r := startRack(t, hyteraSite(9, c.Slot, ""))
		if c.Group {
			r.write(hyteraSite(int(c.Dst), c.Slot, ""))
			r.reload()
		}
		homebrew := r.repeater("dmr", 1)
		if !c.Group { // the rack must have heard the called radio
			call := dmr.Call{Source: dmr.ID(c.Dst), Destination: 5}
			header := call.LC().Header(1)
			ids := binary.BigEndian.AppendUint32(nil, c.Dst)
			homebrew.send(r.address("dmr"), slices.Concat([]byte("DMRD"), ids, []byte{0, 0, 5, 0, 0, 0, 1, 0x21, 0, 0, 0, 1}, header[:]))
			time.Sleep(2 * time.Second)
		}
		r.replay(path, "ridge").succeed()
		if isEncrypted {
			r.awaitMetric(1, "roipd_calls_total")
			continue
		}
		said := hyteraVoice(recordedHop(t, "hytera/"+strings.TrimSuffix(c.File, ".pcap"), 50011, 50001))
		if sum := sha256.Sum256(said.data); hex.EncodeToString(sum[:]) != c.Hash {
			t.Fatalf("%s: the test reads other frames than the stated ones", c.File)
		}
		if heard := radioVoice(homebrew.awaitEnds(1)); c.Group {
			wantFrames(t, said, heard)
		} else if !bytes.Equal(heard.data, said.data) {
			t.Errorf("%s: heard %x", c.File, heard.data)
		}
		r.stop()
	}
}
