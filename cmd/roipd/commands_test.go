package main

import (
	"bytes"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
)

// wantRefusal wants an exit status, one message that has the text, and no result.
func wantRefusal(t *testing.T, status int, text string, args ...string) {
	t.Helper()
	p := startRoipd(t, args...)
	if got := p.wait(); got != status || strings.Count(p.stderr.String(), text) != 1 || p.stdout.String() != "" {
		t.Errorf("%q: status %d, printed %q and %q; want status %d and %q", args, got, p.stdout.String(), p.stderr.String(), status, text)
	}
}

const threeModeSite = `version: 1
racks:
  - name: north
    address: 127.0.0.1
    http: $http
    data: ./data
    modules:
      - {name: hill, type: dmr-master, listen: $dmr, password: pw}
      - {name: county, type: p25-reflector, listen: $p25}
      - {name: base, type: usrp, listen: $usrp, send: "127.0.0.1:$node"}
talkgroups:
  - id: 3100
    name: Fire Dispatch
    floor: {talkers: 1, time_limit: 180s}
    radio:
      - {modules: [hill], tg: 91, slot: 1}
      - {modules: [county], tg: 10401}
      - {modules: [base], priority: 5}
    rtp:
      - listen: $in
        send: ["127.0.0.1:$ear"]
        codec: pcmu
        repair: $repair
`

func TestWrongCallsExitTwo(t *testing.T) {
	t.Parallel()
	paths := strings.NewReplacer("SITE", newSite(t, threeModeSite).path, "WAV", fieldWAV)
	for call, text := range map[string]string{
		"":                                      "name a command",
		"dance":                                 `there is no command "dance"`,
		"--loud":                                "-loud; see roipd --help",
		"run":                                   "name the config file with -c",
		"run -c":                                "flag needs an argument",
		"run -c SITE --rack nroth":              `did you mean "north"?`,
		"run -c SITE --log-level chatty":        `no log level "chatty"`,
		"check -c SITE --rack south":            `no rack "south"`,
		"check -c SITE more":                    `"more" is one argument too many`,
		"convert WAV":                           "OUT is missing",
		"convert WAV out.mp3":                   "out.mp3: the extension must be",
		"decode x.pcap --loud":                  "see roipd decode --help",
		"sdp -c SITE --talkgroup 9":             "--talkgroup 3100 --send 127.0.0.1:",
		"replay WAV":                            "say where the rack is",
		"replay WAV -c SITE --slot 3":           "--slot must be from 1 to 2",
		"replay WAV -c SITE --type dmr-peer":    "--type must be one of",
		"replay x.pcap -c SITE --source 1":      "keeps its own talkers",
		"replay WAV --to localhost --tg 1":      "--to must be HOST:PORT",
		"replay WAV -c SITE --source 999999999": "--source must be from 1 to 16777215",
	} {
		wantRefusal(t, statusWrongCall, text, strings.Fields(paths.Replace(call))...)
	}
}

func TestVersionAndHelp(t *testing.T) {
	t.Parallel()
	version := jsonLines[map[string]string](t, roipd(t, "version", "--json"))[0]["version"]
	if text := roipd(t, "version"); version == "" || !strings.HasPrefix(text, "roipd "+version) {
		t.Errorf("%q, and in JSON %q", text, version)
	}
	help := roipd(t, "--help")
	for _, command := range newApp().Commands {
		if !strings.Contains(help, command.Usage) {
			t.Errorf("the help lacks %s", command.Name)
		}
	}
}

func TestCheckNamesEveryError(t *testing.T) {
	t.Parallel()
	site := newSite(t, threeModeSite)
	if got := roipd(t, "check", "-c", site.path); got != site.path+": ok (1 rack, 3 modules, 1 talk group)\n" {
		t.Error(got)
	}
	site.write(strings.NewReplacer("password", "pasword", "[county]", "[cuonty]", "180s", "180s, talkers: 1").Replace(threeModeSite))
	wantRefusal(t, statusFailure, site.path+":14: not valid YAML", "check", "-c", site.path)
	site.write(strings.NewReplacer("password", "pasword", "[county]", "[cuonty]").Replace(threeModeSite))
	want := site.path + `:8: unknown key "pasword"; did you mean "password"?` + "\n" +
		site.path + `:17: there is no module "cuonty"; did you mean "county"?` + "\n"
	wantRefusal(t, statusFailure, want, "check", "-c", site.path)
	wantRefusal(t, statusFailure, want, "run", "-c", site.path)
	wantRefusal(t, statusFailure, "nowhere.yaml: cannot read it", "check", "-c", "nowhere.yaml")

	p := startRoipd(t, "check", "--json", "-c", site.path)
	status, got := p.wait(), jsonLines[checked](t, p.stdout.String())[0]
	if status != statusFailure || got.OK || got.Problems.Error()+"\n" != want {
		t.Errorf("status %d, %+v", status, got)
	}
}

func TestSDPDescribesTheStream(t *testing.T) {
	t.Parallel()
	site := newSite(t, threeModeSite)
	sdp := roipd(t, "sdp", "-c", site.path)
	for _, line := range []string{"s=Fire Dispatch", "c=IN IP4 127.0.0.1", "m=audio $ear RTP/AVP 0 96", "a=rtpmap:0 PCMU/8000", "a=recvonly"} {
		if !strings.Contains(sdp, "\r\n"+site.expand(line)+"\r\n") {
			t.Errorf("no %q in %q", line, sdp)
		}
	}
	if got := jsonLines[struct{ SDP string }](t, roipd(t, "sdp", "-c", site.path, "--json")); got[0].SDP != sdp {
		t.Errorf("in JSON: %+v", got)
	}
}

func TestConvertTakesEveryPairAsALiveCallWould(t *testing.T) {
	t.Parallel()
	formats := map[string]codec.Format{"out.wav": codec.L16, "out.ambe": codec.AMBE, "OUT.IMBE": codec.IMBE}
	for _, from := range formats {
		said := speech(t, 50).as(t, from)
		for name, to := range formats {
			want, out := said.as(t, to), filepath.Join(t.TempDir(), name)
			result := jsonLines[struct{ Frames int }](t, roipd(t, "convert", said.file(t), out, "--json"))[0]
			if got := readVoice(t, out); got.frames() != result.Frames || result.Frames > 51 || !bytes.HasPrefix(got.data, want.data) {
				t.Errorf("%s to %s: %d frames, reported as %d, that are not the converter's", from, to, got.frames(), result.Frames)
			}
		}
	}
}

func TestBadFilesLeaveNothingHalfWritten(t *testing.T) {
	t.Parallel()
	voice, wav := speech(t, 100).as(t, codec.IMBE).data, readFile(t, fieldWAV)
	capture := readFile(t, captureFile(t, recordedRTP(speech(t, 50).as(t, codec.PCMU), "192.0.2.1:5004", "192.0.2.2:5006")))
	for _, c := range []struct {
		command, name string
		data          []byte
		text          string
	}{
		{"convert", "cut.imbe", voice[:len(voice)-3], "frame 100, the last, has 8 bytes of 11"},
		{"convert", "empty.imbe", nil, "it holds no sound"},
		{"convert", "misnamed.imbe", wav, "it is a WAV file"},
		{"convert", "empty.wav", nil, "the file is empty"},
		{"convert", "song.wav", []byte("OggS and so forth"), "this is an Ogg file"},
		{"convert", "headless.wav", wav[:30], ""},
		{"decode", "sound.pcap", wav, "not a pcap or pcapng capture"},
		{"decode", "damaged.pcap", append(capture, bytes.Repeat([]byte{0x7F}, 64)...), "packet 52: it claims"},
	} {
		in, old := writeFile(t, c.name, c.data), writeFile(t, "old.wav", []byte("old"))
		args := []string{c.command, in, old}
		if c.command == "decode" {
			args = []string{c.command, in, "--out", filepath.Dir(old)}
		}
		wantRefusal(t, statusFailure, in+": "+c.text, args...)
		if left, _ := os.ReadDir(filepath.Dir(old)); len(left) != 1 || string(readFile(t, old)) != "old" {
			t.Errorf("%s left %v", c.name, left)
		}
	}
	missing := filepath.Join(t.TempDir(), "no", "such.wav")
	wantRefusal(t, statusFailure, missing+": ", "convert", missing, filepath.Join(t.TempDir(), "out.wav"))
	wantRefusal(t, statusFailure, missing+": ", "convert", fieldWAV, missing)
}

// recordedRTP is a stock sender's call as a capture would have it.
func recordedRTP(voice recording, from, to string) (all []datagram) {
	for i, data := range stockRTP(voice) {
		at := time.Unix(1e9, 0).Add(time.Duration(i) * codec.FrameDuration)
		all = append(all, datagram{at, netip.MustParseAddrPort(from), netip.MustParseAddrPort(to), data})
	}
	return all
}

func TestDemoCarriesEveryCall(t *testing.T) {
	speech(t, 1).as(t, codec.AMBE)
	demo := startRoipd(t, "demo", "--out", t.TempDir(), "--json") // it is the longest test, so it does not wait for its turn
	t.Parallel()
	heard := map[string]uint32{}
	for _, step := range jsonLines[struct {
		Source uint32
		WAV    string
	}](t, demo.succeed()) {
		if step.WAV != "" && readVoice(t, step.WAV).frames() > 50 {
			heard[filepath.Base(step.WAV)] = step.Source
		}
	}
	for name, source := range map[string]uint32{"1-dmr-to-rtp.wav": 3100104, "2-rtp-to-dmr.wav": 3100001, "3-p25-to-dmr.wav": 7100401, "7-rack-killed.wav": 3100104, "8-unit-falls-back.wav": 3100104, "9-homebrew-to-mototrbo.wav": 3100104} {
		if heard[name] != source {
			t.Errorf("no %s from radio %d among %v", name, source, heard)
		}
	}
	if !strings.Contains(demo.stdout.String(), `on group 9: \"Road closed at Elm Street\"`) {
		t.Error("the demo has no text")
	}
}
