package main

import (
	"encoding/json"
	"io"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/configs"
)

// buildWithToyLink builds roipd with one more line in the list of drivers, and the import that the line needs.
func buildWithToyLink(t *testing.T) launch {
	list, err := filepath.Abs("../../internal/drivers/drivers.go")
	check(t, err)
	text := strings.NewReplacer(
		"import (\n", "import (\n\t\"github.com/roipd/roipd/internal/drivers/testdata/toy\"\n",
		"\tfourwire.Driver,\n", "\tfourwire.Driver,\n\ttoy.Driver,\n",
	).Replace(string(readFile(t, list)))
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": {list: writeFile(t, "drivers.go", []byte(text))}})
	check(t, err)
	program := filepath.Join(t.TempDir(), "roipd")
	build := exec.Command("go", "build", "-pgo=off", "-buildvcs=false", "-overlay", writeFile(t, "overlay.json", overlay), "-o", program, ".")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return launch{program: program}
}

func toySite(keys, far string) string {
	return `version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: play, type: toy, ` + keys + `, send: "` + far + `"}
      - {name: hill, type: dmr-master, listen: $dmr, password: pw}
talkgroups:
  - {id: 1, loop_guard: 0s, radio: [{modules: play, tg: 7}, {modules: hill}], rtp: {send: $ear}} # a replay is an echo
accounts:
` + loginAccount("chief", "role: admin, agency: all")
}

// toyGreeting returns what the TCP port of a toy module says, which is the one after its UDP port.
func toyGreeting(r *testRack, port string) string {
	conn, err := net.DialTimeout("tcp", loopback(r.port(port)+1), patience)
	if err != nil {
		return err.Error()
	}
	defer conn.Close() //nolint:errcheck // only read
	check(r.tb, conn.SetDeadline(time.Now().Add(patience)))
	text, err := io.ReadAll(conn)
	check(r.tb, err)
	return strings.TrimSpace(string(text))
}

func TestAToyLinkIsOnePackageAndOneLine(t *testing.T) {
	t.Parallel()
	toy := buildWithToyLink(t)
	far := openSocket(t, loopback(0))
	config := func(keys string) string { return toySite(keys, far.addr().String()) }
	site := newSite(t, config("listen: $toy, greeting: ahoy"))
	ear := openSocket(t, site.address("ear"))
	wantRefused := func(build launch, path, want string) {
		t.Helper()
		if p := build.start(t, "check", "-c", path); p.wait() == 0 || !strings.Contains(p.stderr.String(), want) {
			t.Errorf("check says %q, want %q", p.stderr.String(), want)
		}
	}

	// check
	toy.start(t, "check", "-c", site.path).succeed()
	wantRefused(launch{}, site.path, `:6: type: "toy" is not known`)
	wantRefused(toy, site.sibling(config(`listen: $toy, greeting: "a\nb"`)).path, ":6: greeting: it has several lines; use one")
	wantRefused(toy, site.sibling(config("listen: $toy, password: x")).path, `a toy module has no key "password"`)

	// run, with a call from DMR that goes out on the toy link
	r := site.run(rackLaunch{launch: toy})
	if got := toyGreeting(r, "toy"); got != "ahoy" {
		t.Errorf("the TCP port says %q", got)
	}
	said := speech(t, 18).as(t, codec.AMBE)
	toy.start(t, "replay", said.file(t), "-c", r.path, "--module", "hill", "--source", "42").succeed()
	const endSize = 16
	eventually(t, "the end of the call", func() bool {
		return slices.ContainsFunc(far.datagrams(), func(d datagram) bool { return len(d.data) == endSize })
	})
	sent := far.datagrams()

	// decode
	capture := captureFile(t, withoutHostStalls(sent))
	calls := jsonLines[decodedCall](t, toy.start(t, "decode", capture, "--json").succeed())
	if len(calls) != 1 || calls[0].callIdentity != (callIdentity{Protocol: "toy", Source: 42, Destination: 7}) || calls[0].Frames < said.frames() {
		t.Fatalf("decode found %+v", calls)
	}

	// replay, which finds the module by the capture's protocol
	voice := recording{format: codec.PCMU}
	for _, d := range sent {
		voice.data = append(voice.data, d.data[endSize:]...)
	}
	heard := len(ear.awaitVoice(voice))
	toy.start(t, "replay", capture, "-c", r.path).succeed()
	if again := payloads(ear.packets(heard + voice.frames())[heard:]); !slices.Equal(again, voice.data) {
		t.Errorf("%d bytes were replayed, and %d other ones heard", len(voice.data), len(again))
	}
	if after := len(far.datagrams()); after != len(sent) {
		t.Errorf("the call came in by another module, since the toy sent %d more packets", after-len(sent))
	}

	// the import
	toy.start(t, "import", writeFile(t, "list.csv", []byte("Talk Group,Name\n7101,Yard\n")), "--module", "play", "-c", r.path).succeed()
	r.awaitMetric(1, "roipd_talkgroup_home", "talkgroup=7101")

	// the console's form
	chief := r.logIn("chief")
	keys := answerOf[[]configs.Key](chief, http.StatusOK, "GET config/keys", "")
	named := func(keys []configs.Key, name string) configs.Key {
		return keys[slices.IndexFunc(keys, func(key configs.Key) bool { return key.Name == name })]
	}
	keys = named(named(keys, "racks").Keys, "modules").Keys
	if key := named(keys, "greeting"); !slices.Contains(named(keys, "type").OneOf, "toy") || key.Default != "hello" || !slices.Equal(key.OnlyFor, []string{"toy"}) {
		t.Errorf("the form is offered the types %v, and the key %+v", named(keys, "type").OneOf, key)
	}
	chief.want(http.StatusOK, "POST config/changes", replacing("modules", chief.config().Site.Racks[0].Modules[0], "ahoy", "avast"))
	if got := toyGreeting(r, "toy"); got != "avast" {
		t.Errorf("after an edit the TCP port says %q", got)
	}

	// a reload, which tries the TCP port too
	taken, err := net.Listen("tcp", loopback(r.port("second")+1))
	check(t, err)
	second := r.expand(`{"list": "modules", "rack": "north", "after": {"name": "second", "type": "toy", "listen": "$second", "send": "$nowhere"}}`)
	if refusal := chief.want(http.StatusConflict, "POST config/changes", second); !strings.Contains(refusal, "module second: listen tcp") {
		t.Errorf("the refusal is %s", refusal)
	}
	check(t, taken.Close())
	chief.want(http.StatusOK, "POST config/changes", second)
	if got := toyGreeting(r, "second"); got != "hello" {
		t.Errorf("by default the TCP port says %q", got)
	}
	r.stop()
}
