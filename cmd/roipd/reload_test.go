package main

import (
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/sockets"
	"github.com/roipd/roipd/rack/api"
)

// takeTCP keeps the named port from the rack.
func (s *testSite) takeTCP(port string) {
	s.tb.Helper()
	listener, err := link.Network{Host: sockets.HostOf(contextOf(s.tb))}.ListenTCP(netip.MustParseAddrPort(s.address(port)))
	check(s.tb, err)
	s.tb.Cleanup(func() { _ = listener.Close() })
}

func (s *testSite) wantAlarm(rack string, kind api.AlarmKind, text string) {
	s.tb.Helper()
	s.awaitStatus(rack, fmt.Sprintf("the alarm %s, with %q", kind, text), func(status api.Status) bool {
		for _, alarm := range status.Alarms {
			if alarm.Kind == kind && strings.Contains(alarm.Text, text) {
				return true
			}
		}
		return false
	})
}

func TestARefusedReloadLeavesTLSOn(t *testing.T) {
	t.Parallel()
	certificate, key := sipCertificate(t)
	s := newSite(t, "version: 1\nracks: [{name: north, http: $http, tls: {certificate: "+certificate+", key: "+key+"}}]\n")
	p := startRoipd(t, "run", "-c", s.path)
	p.awaitLog("rack ready")
	s.takeTCP("taken")
	s.write("version: 1\nracks: [{name: north, http: $taken}]\n")
	p.signal(syscall.SIGHUP)
	p.awaitLog("config not reloaded")
	if status, _ := (&testRack{url: "http://" + s.address("http")}).get("/healthz"); status == http.StatusOK {
		t.Fatal("the old port speaks plain HTTP")
	}
	s.wantAlarm("north", api.ConfigRefused, "address already in use")

	s.write("version: 1\nracks: [{name: north, http: $free}]\n")
	s.wantDone("north", "runs revision 2", "reload")
	if hasAlarm(s.status("north"), api.ConfigRefused) {
		t.Error("the alarm outlasts its cause")
	}
	s.takeTCP("http") // it has let go of the old port
}

func TestAReloadIsRefusedWholeForAnyPortOrFile(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		const site = "version: 1\nunit_key: <secret site>\ncluster_key: sixteen-characters-or-more\nracks: [{name: north, http: $http, %s}%s]\ntalkgroups: [{id: 1, name: %s}]\n"
		f := newFleet(t, fmt.Sprintf(site, "sip: {listen: $sip}", "", "Old"))
		r := f.run(rackLaunch{})
		f.takeTCP("tcp")
		openSocket(t, f.address("udp"))
		for _, c := range []struct{ keys, racks, cause string }{
			{"units: $udp", "", "units: listen udp"},
			{"sip: {listen: $tcp}", "", "sip: listen tcp"},
			{"sip: {listen: $udp}", "", "sip: listen udp"},
			{"sip: {listen: $http}", "", "is that of http too"},
			{`sip: {listen: $sip, register: {name: pbx, role: viewer, to: "sips:1@127.0.0.1:$pbx", ca: gone.pem}}`, "", "gone.pem"},
			{"cluster: $tcp", ", {name: south, address: 127.0.0.2, cluster: $tcp}", "cluster: listen tcp"},
			{"modules: {name: base, type: usrp, listen: $udp}", "", "module base: listen udp"},
			{"tls: {certificate: gone.pem, key: gone.pem}", "", "tls: open"},
		} {
			f.write(f.withKeys(fmt.Sprintf(site, c.keys, c.racks, "New")))
			r.reload()
			status, err := f.apiClient("north").Status(contextOf(t))
			if check(t, err); status.TalkGroups[0].Name != "Old" || status.Racks[0].Revision != 1 {
				t.Fatalf("%s was taken in part: %+v", c.keys, status)
			}
			f.wantRefused("north", statusFailure, c.cause, "reload")
			r.reloads++
			f.wantAlarm("north", api.ConfigRefused, c.cause)
		}
	})
}

func TestCommandsFindTheRackWhileItsFileIsBroken(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		site := "version: 1\nracks:\n  - name: north\n    http: $http\n    data: " + filepath.Join(t.TempDir(), "state") +
			"\n    modules: [{name: base, type: usrp, listen: $usrp}]\n"
		r := startRack(t, site)
		token := roipd(t, "token", "-c", r.path)
		for _, broken := range []string{strings.Replace(site, "data", "dta", 1), site + "  - [", ""} {
			r.write(broken)
			if got := roipd(t, "token", "-c", r.path); got != token {
				t.Errorf("the token is %q", got)
			}
			r.wantDone("north", "base", "status")
			r.wantDone("north", "STARTED", "calls")
			r.wantDone("north", "is drained", "drain", "base")
			r.wantDone("north", "back in service", "undrain", "base")
			r.wantRefused("north", statusFailure, r.path, "reload")
		}
	})
}

func TestLastGoodRunsARackWhoseFileIsBroken(t *testing.T) {
	t.Parallel()
	const good = oneRack + "talkgroups: [{id: 1, name: Good}]\n"
	r := startRack(t, oneRack)
	r.write(good)
	r.reload()
	r.takeTCP("taken")
	openSocket(t, r.address("udp"))
	for cause, broken := range map[string]string{
		"unknown key":    strings.Replace(good, "name: Good", "nme: Bad", 1),
		"module base":    strings.NewReplacer("$http", "$http, modules: {name: base, type: usrp, listen: $udp}", "Good", "Bad").Replace(good),
		"already in use": strings.NewReplacer("$http", "$taken", "Good", "Bad").Replace(good),
	} {
		r.crash()
		r.write(broken)
		if cause != "module base" { // without the flag, a module waits for its port
			r.wantRefused("north", statusFailure, cause, "run")
		}
		r = r.run(rackLaunch{flags: []string{"--last-good"}})
		r.wantAlarm("north", api.ConfigRefused, cause)
		if status := r.status("north"); status.TalkGroups[0].Name != "Good" || status.Racks[0].Revision != 2 {
			t.Errorf("it runs %+v", status)
		}
		r.wantFile(r.expand(broken))
	}
	r.write(strings.Replace(good, "Good", "Mended", 1))
	r.wantDone("north", "runs revision 3", "reload")
	if status := r.status("north"); len(status.Alarms) > 0 {
		t.Errorf("%+v", status.Alarms)
	}

	fresh := newSite(t, "version: 1\nrack: []")
	fresh.wantRefused("north", statusFailure, "no last good config", "run", "--last-good")
}

func TestReloadFallsBackOnASignalUnderSystemd(t *testing.T) {
	t.Parallel()
	r := startRack(t, oneRack)
	check(t, os.Remove(r.dataFile("north", "token")))
	p := launch{env: []string{fmt.Sprint("MAINPID=", r.command.Process.Pid)}}.start(t, "reload", "-c", r.path)
	if p.wait() != statusFailure || !strings.Contains(p.stderr.String(), "SIGHUP") {
		t.Errorf("status %d: %s", p.wait(), p.stderr.String())
	}
	r.awaitLog("config reloaded")
}

func TestARackThatRanARevisionInPartStartsAgain(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		const site = twoRacks + "talkgroups: [{id: 1}]\n"
		northSite := newSite(t, site)
		north, south := northSite.runRack("north"), northSite.sibling(site).runRack("south")
		awaitCluster(north, south)
		north.write(strings.Replace(site, "name: south,", "name: south, tls: {certificate: gone.pem, key: gone.pem},", 1))
		north.reload()
		north.wantAlarm("north", api.ConfigRefused, "south runs only part of revision 2")
		south.stop()
		south.startOn("south", "run", "--last-good").awaitLog("rack ready")
		awaitCluster(north, north)
		if status, _ := south.get("/healthz"); status != 0 {
			t.Error("it speaks plain HTTP in the place of TLS")
		}
		north.write(site)
		north.reload()
		eventually(t, "south's port", func() bool { status, _ := south.get("/healthz"); return status == http.StatusOK })
	})
}
