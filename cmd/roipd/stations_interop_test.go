//go:build interop && unix

package main

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"github.com/roipd/roipd/codec"
)

// A recordedP25 is a call of the reference material, with its right answers.
type recordedP25 struct {
	Name, Pcap, Form, Hash string
	Source, Group          uint32
	Frames                 int
	Hex                    []string
	Payloads               []string `json:"standard_payloads"`
}

func readRecordedP25(t *testing.T, name string) (calls []recordedP25) {
	t.Helper()
	check(t, json.Unmarshal(readFile(t, reference(t, "captures/dfsi/"+name)), &calls))
	return calls
}

func fromHex(tb testing.TB, texts []string) (all [][]byte) {
	tb.Helper()
	for _, text := range texts {
		data, err := hex.DecodeString(text)
		check(tb, err)
		all = append(all, data)
	}
	return all
}

// wantCarried has a rack hear the call, and returns its voice.
func (c *recordedP25) wantCarried(t *testing.T, to string, play func(*stationRig)) (voice recording) {
	t.Helper()
	inMemory(t, func(t *testing.T) {
		r := startStationRig(t, stationSite(int(c.Group)))
		play(r)
		voice = r.awaitCall(to, 1).voice().part(0, c.Frames)
		if call := r.onlyRecord("north"); voiceHash(voice.data) != c.Hash || uint32(call.Source) != c.Source || call.Frames < c.Frames {
			t.Errorf("%s%s: the hash is %s, and the record %s", c.Name, c.Pcap, voiceHash(voice.data), asText(call))
		}
	})
	return voice
}

func (c *recordedP25) wantDecoded(t *testing.T, path, protocol string, voice recording) {
	t.Helper()
	calls := decodeCalls(t, path, "--out", t.TempDir())
	if len(calls) != 1 || calls[0].callIdentity != (callIdentity{Protocol: protocol, Source: c.Source, Destination: c.Group}) || calls[0].Frames != c.Frames {
		t.Fatalf("%s%s: decode found %+v", c.Name, c.Pcap, calls)
	}
	if !bytes.HasPrefix(readVoice(t, calls[0].WAV).data, voice.as(t, codec.L16).data) {
		t.Errorf("%s%s: the WAV is not the sound of the stated frames", c.Name, c.Pcap)
	}
}

func TestInteropRecordedDFSICallsAreDecodedAndCarried(t *testing.T) {
	t.Parallel()
	for _, c := range readRecordedP25(t, "calls.json") {
		path, payloads := reference(t, "captures/dfsi/"+c.Pcap), fromHex(t, c.Payloads)
		voice := c.wantCarried(t, "tower", func(r *stationRig) { r.tait.say(payloads...) })
		c.wantCarried(t, "tait", func(r *stationRig) { r.desk.say(payloads...) })
		c.wantCarried(t, "tait", func(r *stationRig) { r.replay(path, "tower").succeed() })
		c.wantDecoded(t, path, "dfsi", voice)
	}
}

// tunnelCapture saves frames as a TCP stream that is cut without regard to them, and in which every segment comes twice.
func tunnelCapture(tb testing.TB, frames [][]byte) string {
	tb.Helper()
	var file bytes.Buffer
	writer := pcapgo.NewWriter(&file)
	check(tb, writer.WriteFileHeader(65535, layers.LinkTypeRaw))
	ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolTCP, SrcIP: []byte{192, 0, 2, 52}, DstIP: []byte{192, 0, 2, 1}}
	tcp := &layers.TCP{SrcPort: 11000, DstPort: 1994, Seq: 1<<32 - 500, ACK: true}
	rest := []byte{0x08, 0x31, 0, 2, 0, 30, 1, 36: 0} // the router's greeting
	for i, frame := range frames {
		rest = append(rest, stunMessage(frame)...)
		size := len(rest) - (len(frames)-1-i)%7
		buffer := gopacket.NewSerializeBuffer()
		check(tb, gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true}, ip, tcp, gopacket.Payload(rest[:size])))
		info := gopacket.CaptureInfo{Timestamp: time.Unix(1e9, 0).Add(time.Duration(i) * codec.FrameDuration), CaptureLength: len(buffer.Bytes()), Length: len(buffer.Bytes())}
		for range 2 {
			check(tb, writer.WritePacket(info, buffer.Bytes()))
		}
		tcp.Seq, rest = tcp.Seq+uint32(size), rest[size:]
	}
	return writeFile(tb, "tunnel.pcap", file.Bytes())
}

func TestInteropRecordedQuantarCallsAreDecodedAndCarried(t *testing.T) {
	t.Parallel()
	for _, c := range readRecordedP25(t, "v24.json") {
		frames := fromHex(t, c.Hex)
		for i, frame := range frames {
			switch c.Form {
			case "frame+fcs":
				frames[i] = frame[:len(frame)-2]
			case "stun":
				frames[i] = frame[7:]
			}
		}
		if c.Source == 0 { // its link control has the parity of another call
			c.Source, c.Group = 10999, 65535
		}
		path := tunnelCapture(t, frames)
		voice := c.wantCarried(t, "tait", func(r *stationRig) { r.tower.say(frames...) })
		c.wantCarried(t, "tait", func(r *stationRig) { r.replay(path, "tower").succeed() })
		c.wantDecoded(t, path, "quantar", voice)
	}
}

func TestInteropARecordedQuantarAlarmIsDecodedAndLatched(t *testing.T) {
	t.Parallel()
	var recorded struct {
		Quantar []struct {
			Frame string `json:"v24_frame"`
		}
	}
	check(t, json.Unmarshal(readFile(t, reference(t, "captures/p25-signalling/tsbk.json")), &recorded))
	frames := fromHex(t, []string{recorded.Quantar[0].Frame})
	if listed := roipd(t, "decode", tunnelCapture(t, frames), "--messages", "--json"); !strings.Contains(listed, `"protocol":"quantar","kind":"alarm","source":1,"destination":65535`) {
		t.Errorf("decode found %s", listed)
	}
	r := startStationRig(t, stationSite(4101))
	r.tower.say(frames...)
	r.await("the emergency", func() bool { return len(r.status("north").Emergencies) == 1 })
	r.wantDone("north", "", "acknowledge", "91")
	eventually(t, "the answer", func() bool { return len(r.tower.records()) == 3 })
	if got := r.tower.records()[0].data; !bytes.Equal(got[9:21], signallingBlock(0x20, 0xA700, 0xFFFFFC, 1)) {
		t.Errorf("the station got %x", got)
	}
}

// The dissector reads only packets of one block, which is all but the first that go to a station that acknowledges.
func TestInteropWiresharkReadsOurDFSI(t *testing.T) {
	t.Parallel()
	plugin := os.Getenv("ROIPD_DFSI_DISSECTOR")
	if plugin == "" {
		t.Skip("set ROIPD_DFSI_DISSECTOR to the file DFSI-CAI.lua of dfsi-cai-dissector")
	}
	var said airCall
	var capture []byte
	inMemory(t, func(t *testing.T) {
		r := startStationRig(t, stationSite(4101))
		said = newAirCall(0, 1005, 4101, 0x84, speech(t, 54).as(t, codec.IMBE))
		r.say("tower", said)
		time.Sleep(time.Second)
		capture = readFile(t, captureFile(t, r.tait.datagrams()))
	})
	folder, err := os.MkdirTemp("", "dfsi") //nolint:usetesting // another user must reach it
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(folder)) })
	check(t, os.Chmod(folder, 0o755))
	check(t, os.WriteFile(filepath.Join(folder, "dfsi.lua"), readFile(t, plugin), 0o644))
	check(t, os.WriteFile(filepath.Join(folder, "sent.pcap"), capture, 0o644))
	tshark := exec.CommandContext(t.Context(), "tshark", "-X", "lua_script:dfsi.lua", "-r", "sent.pcap", "-d", "udp.port==1-65535,rtp", "-Y", "dfsi.cai.count==1",
		"-T", "fields", "-e", "dfsi.cai.payload_type", "-e", "dfsi.cai.startstream.duid", "-e", "dfsi.cai.p25.frametype", "-e", "dfsi.cai.p25.voice",
		"-e", "dfsi.cai.p25.linkcontrol", "-e", "dfsi.cai.p25.encryptionsync", "-e", "dfsi.cai.p25.superframe", "-e", "_ws.expert")
	tshark.Dir, tshark.Env = folder, []string{"HOME=" + folder}
	if os.Getuid() == 0 { // tshark runs no Lua for root
		tshark.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	}
	out, err := tshark.Output()
	check(t, err)
	want := []string{"9", "0x00", "6", "7"}
	for n, f := range said.frames[1:] {
		want = append(want, strings.Fields("0 0x"+hex.EncodeToString([]byte{f.kind})+" "+hex.EncodeToString(f.voice)+" "+hex.EncodeToString(f.field))...)
		want = append(want, string(rune('0'+(n+1)/18)))
	}
	if want = append(want, "10", "10", "10"); !slices.Equal(strings.Fields(string(out)), want) {
		t.Errorf("it read\n%s\nwant %v", out, want)
	}
}

func BenchmarkWirelineDelay(b *testing.B) {
	var dfsi, v24 []time.Duration
	for b.Loop() {
		r := startStationRig(b, stationSite(4101))
		toStation, toQuantar := r.wirelineDelays(108)
		dfsi, v24 = append(dfsi, toStation...), append(v24, toQuantar...)
		r.stop()
	}
	for name, delays := range map[string][]time.Duration{"dfsi": dfsi, "v24": v24} {
		slices.Sort(delays)
		b.ReportMetric(delays[len(delays)/2].Seconds()*1000, name+"-median-ms")
		b.ReportMetric(delays[len(delays)-1].Seconds()*1000, name+"-worst-ms")
	}
}

const stationPair = `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - {name: north, http: $http, cluster: $cluster, modules: [{name: north-base, hold_down: 0s, KEYS}]}
  - {name: south, address: 127.0.0.2, http: $http, cluster: $cluster, modules: [{name: south-base, KEYS}]}
talkgroups:
  - id: 1
    racks: [north, south]
    radio: [{modules: [north-base, south-base], catch_up: false}]
    rtp: [{listen: $rtp, codec: imbe, timeout: 5s}]
`

// wantCarriedOn wants the second rack to have sent the rest of a call, and logs what the change cost.
func wantCarriedOn(t *testing.T, said recording, first, second []datagram, voiceOf func(datagram) []byte, longest time.Duration) {
	t.Helper()
	if len(first) == 0 || len(second) == 0 {
		t.Fatalf("the racks sent %d and %d frames", len(first), len(second))
	}
	var heard []byte
	for _, d := range slices.Concat(first, second) {
		heard = append(heard, voiceOf(d)...)
	}
	lost := 0
	for frame := range slices.Chunk(said.data, 11) {
		if !bytes.Contains(heard, frame) {
			lost++
		}
	}
	from, to := first[len(first)-1].at, second[0].at
	t.Logf("the gap is %v, and %d frames of %d were lost", to.Sub(from), lost, said.frames())
	if ownTime(from, to) > longest || time.Duration(lost)*codec.FrameDuration > to.Sub(from)+v24Opening || !bytes.Contains(heard, said.data[len(said.data)-11:]) {
		t.Error("the standby did not carry the call on in time")
	}
}

func TestInteropAStandbyTakesOverADFSIStation(t *testing.T) {
	t.Parallel()
	site := newSite(t, strings.ReplaceAll(stationPair, "KEYS", `type: dfsi-host, listen: $dfsi+2, send: "127.0.0.1:$station", heartbeat: 1s`))
	station, said := site.dfsiStation("station"), hiss(300).as(t, codec.IMBE)
	north := site.runRack("north")
	north.awaitMetric(1, "roipd_module_up")
	awaitCluster(north, site.runRack("south"))
	site.awaitServing("south", "north-base")
	openSocket(t, loopback(0)).broadcast(stockRTP(said), []string{site.on("south", "rtp")}, 50, func() { north.signal(syscall.SIGKILL) })
	station.awaitCall(1)
	var sent [2][]datagram
	for _, d := range station.datagrams() {
		if rack := d.from.Addr().As4()[3] - 1; isDFSIVoice(d) {
			sent[rack] = append(sent[rack], d)
		}
	}
	wantCarriedOn(t, said, sent[0], sent[1], func(d datagram) []byte { return d.data[14+d.data[12]&0x3F:][:11] }, 4*time.Second)
}

func TestInteropAStandbyTakesOverAQuantar(t *testing.T) {
	t.Parallel()
	site := newSite(t, strings.ReplaceAll(stationPair, "KEYS", "type: quantar, listen: $tower, allow: [127.0.0.1, 127.0.0.2]"))
	racks, said := site.runCluster("north", "south"), hiss(150).as(t, codec.IMBE)
	first := linkQuantar(t, site.on("north", "tower"))
	site.awaitServing("south", "north-base")
	var second quantar
	openSocket(t, loopback(0)).broadcast(stockRTP(said), []string{site.on("south", "rtp")}, 50, func() {
		racks[0].signal(syscall.SIGKILL)
		second = connectRouter(t, site.on("south", "tower"))
		second.say([]byte{0xFD, 0x01})
	})
	second.awaitCall(1)
	voice := func(q quantar) []datagram {
		return slices.DeleteFunc(q.records(), func(d datagram) bool { return !isV24Voice(d) })
	}
	wantCarriedOn(t, said, voice(first), voice(second), func(d datagram) []byte { return radioFrames(d.data).data }, time.Second)
}
