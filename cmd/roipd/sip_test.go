package main

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/rack/api"
)

var agencySIPSite = `version: 1
racks:
  - name: north
    http: $http
    sip:
      listen: $sip
      peers: [{name: bridge, allow: 127.0.0.9, role: viewer, agency: police}]
talkgroups:
  - {id: 1, agency: fire, sip: {number: 911, ptt: packets, catch_up: false}, rtp: [{listen: $in, send: $ear, timeout: 10s, catch_up: false}]}
  - {id: 2, agency: police, sip: {ptt: packets}}
accounts:
` + sipAccount("desk", "role: dispatcher, agency: fire, radio_id: 42") + sipAccount("clerk", "role: viewer, agency: fire") +
	sipAccount("officer", "role: admin, agency: police")

var sipMethods = strings.Fields("INVITE REGISTER OPTIONS BYE CANCEL INFO UPDATE MESSAGE SUBSCRIBE NOTIFY REFER PRACK PUBLISH UNHEARD")

const keyUp = "Content-Type: application/dtmf-relay\r\n"

func TestEverySIPMethodIsRefusedToTheWrongCaller(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, agencySIPSite)
		desk := r.phone("127.0.0.1", "desk")
		desk.connect("911")
		type statuses map[string]int // by method, with "" for the rest
		outside := statuses{"INVITE": 404, "OPTIONS": 404, "REGISTER": 403, "BYE": 481, "CANCEL": 481, "INFO": 481, "UPDATE": 481, "": 405}
		for _, c := range []struct {
			what, host, name, password string
			// The second is for requests that name the desk's call.
			alone, within statuses
		}{
			{"no login", "127.0.0.2", "desk", "", statuses{"BYE": 481, "CANCEL": 481, "": 401}, statuses{"CANCEL": 481, "": 401}},
			{"the wrong agency", "127.0.0.3", "officer", sipPassword, outside, statuses{"CANCEL": 481, "": 403}},
			{"a peer of the wrong agency", "127.0.0.9", "bridge", "", outside, statuses{"CANCEL": 481, "": 403}},
			// A viewer may dial and ask, so as to listen. It may not do anything to another's call or name.
			{"the wrong role", "127.0.0.4", "clerk", sipPassword,
				statuses{"INVITE": 200, "OPTIONS": 200, "REGISTER": 403, "BYE": 481, "CANCEL": 481, "INFO": 481, "UPDATE": 481, "": 405}, statuses{"CANCEL": 481, "": 403}},
		} {
			for i, wanted := range []statuses{c.alone, c.within} {
				p := r.phone(c.host, c.name)
				if p.password = c.password; i == 1 {
					p.callID, p.toTag, p.seq = desk.callID, desk.toTag, 100
				}
				for _, method := range sipMethods {
					want, ok := wanted[method]
					if !ok {
						want = wanted[""]
					}
					if status, _ := p.request(method, "911", "", ""); status != want {
						t.Errorf("%s, %s, case %d: %d, want %d", c.what, method, i, status, want)
					}
				}
				ack, _ := p.write("ACK", "911", "", "") // which is never answered, and must do nothing
				p.send(p.rack, []byte(ack))
			}
		}
		if status, _ := desk.request("BYE", "911", "", ""); status != 200 {
			t.Errorf("the desk's own BYE: %d", status)
		}
		r.awaitAudited("north", `"action":"refusal"`, `"by":"officer"`, "SIP INVITE")
		r.awaitAudited("north", `"action":"refusal"`, `"by":"bridge"`, "SIP BYE")
		r.awaitAudited("north", `"action":"sip_call"`, `"by":"desk"`, `"talkgroups":[1]`)
	})
}

func TestAViewerOnlyListensAndARevokedAccountIsCutOff(t *testing.T) {
	t.Parallel()
	r, said := startRack(t, agencySIPSite), hiss(25).as(t, codec.PCMU)
	desk, clerk, ear := r.phone("127.0.0.1", "desk"), r.phone("127.0.0.1", "clerk"), r.farEnd("ear")
	if status, _ := desk.request("REGISTER", "desk", "", ""); status != 200 {
		t.Fatalf("REGISTER: %d", status)
	}
	desks, clerks := desk.connect("911"), clerk.connect("911")
	clerk.media.stream(clerks, stockRTP(hiss(10).as(t, codec.PCMU)))
	if status, _ := clerk.request("INFO", "911", keyUp, "Signal=*\r\n"); status != 403 {
		t.Errorf("a viewer keys up: %d", status)
	}
	for _, packet := range stockRTP(said) { // at once, so that no stall can end the call
		desk.media.send(desks, packet)
	}
	ear.awaitVoice(said)
	clerk.media.awaitVoice(said)
	r.wantMetric(1, "roipd_calls_total")
	r.awaitLog("source=42")

	taken, err := net.Listen("tcp", r.address("taken"))
	check(t, err)
	defer taken.Close() //nolint:errcheck // it accepts nothing
	r.write(strings.Replace(agencySIPSite, "$sip", "$taken", 1))
	r.reload()
	r.awaitLog("choose another")
	r.wantMetric(2, "roipd_sip_calls")

	r.write(strings.Replace(agencySIPSite, "radio_id: 42", "disabled: true", 1))
	r.reload()
	desk.awaitBye()
	r.awaitSIP("north", "only the clerk", func(state api.SIP) bool {
		return len(state.Calls) == 1 && state.Calls[0].Caller == "clerk" && len(state.Phones) == 0
	})
	if status, _ := r.phone("127.0.0.1", "desk").dial("911"); status != 403 {
		t.Errorf("a disabled account dials: %d", status)
	}
	r.write(strings.Replace(agencySIPSite, "id: 1, agency: fire", "id: 1, agency: police", 1))
	r.reload()
	clerk.awaitBye()
}

func TestGuessingAtASIPPasswordIsSlowed(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r := startRack(t, agencySIPSite)
		guesser := r.phone("127.0.0.2", "desk")
		guesser.password = "wrong"
		eventually(t, "the guesser to be made to wait", func() bool {
			status, response := guesser.request("REGISTER", "desk", "", "")
			if status != 403 && status != 503 {
				t.Fatalf("a wrong password: %d", status)
			}
			return strings.Contains(response, "Retry-After")
		})
		r.phone("127.0.0.1", "desk").connect("911")
		r.awaitAudited("north", `"action":"refusal"`, `"by":"desk"`, "127.0.0.2", "wrong name or password")
	})
}

func TestASIPFloodDisturbsNoCall(t *testing.T) {
	t.Parallel()
	r, said := startRack(t, agencySIPSite), hiss(100).as(t, codec.PCMU)
	desk, flooder := r.phone("127.0.0.1", "desk"), r.phone("127.0.0.2", "nobody")
	media := desk.connect("911")
	var idle []net.Conn
	for range 40 {
		conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IP{127, 0, 0, 3}}}).Dial("tcp", r.address("sip"))
		check(t, err)
		defer conn.Close() //nolint:errcheck // nothing is lost
		idle = append(idle, conn)
	}
	_, _ = idle[39].Write(bytes.Repeat([]byte("x"), 20000)) // the rack may close it halfway
	invite, _ := flooder.write("INVITE", "911", "", "")
	talker, packets := openSocket(t, loopback(0)), junk()
	for i, packet := range stockRTP(said) {
		talker.stream(r.address("in"), [][]byte{packet, nil})
		flooder.send(flooder.rack, packets[i%len(packets)])
		flooder.send(media, stockRTP(hiss(1).as(t, codec.PCMU))[0])
		for range 20 {
			flooder.send(flooder.rack, []byte(invite))
		}
	}
	flooder.send(flooder.rack, make([]byte, 20000))
	desk.media.awaitVoice(said)
	if status, _ := desk.request("BYE", "911", "", ""); status != 200 {
		t.Errorf("BYE: %d", status)
	}
	for _, conn := range []net.Conn{idle[0], idle[39]} {
		check(t, conn.SetReadDeadline(time.Now().Add(patience)))
		if _, err := io.ReadAll(conn); err != nil && strings.Contains(err.Error(), "timeout") {
			t.Error("a stranger's connection stays open")
		}
	}
	for _, reason := range []string{"limit", "long", "malformed", "not_allowed"} {
		r.awaitMetric(1, "roipd_packets_dropped_total", "reason="+reason)
	}
	if len(flooder.media.datagrams()) > 0 || r.metric("roipd_calls_total") != 1 {
		t.Error("the stranger has heard or been heard")
	}
}

// The far rack is both a bridge that is called and a PBX that is registered with.
func TestALinkIsKeptUpByTheHomeAlone(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		certificate, key := sipCertificate(t)
		site := newSite(t, `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - name: north
    http: $http
    cluster: $cluster
    sip:
      listen: $sip
      register: [{name: pbx, to: "sip:county@127.0.0.1:$far;transport=tcp", password: `+sipPassword+`, role: dispatcher, number: 7}]
  - {name: south, address: 127.0.0.2, http: $http, cluster: $cluster, sip: {listen: $sip}}
talkgroups:
  - id: 7
    racks: [north, south]
    rtp: [{listen: $in, timeout: 10s}]
    sip:
      catch_up: false
      links: [{name: state, to: "sips:8@127.0.0.1:$tls", ca: "`+certificate+`", user: county, password: `+sipPassword+`, srtp: true}]
accounts:
`+sipAccount("desk", "role: dispatcher"))
		far := site.sibling(fmt.Sprintf(`version: 1
racks: [{name: far, http: $farhttp, tls: {certificate: %q, key: %q}, sip: {listen: $far, listen_tls: $tls, digest: sha256, require_srtp: true}}]
talkgroups: [{id: 8, sip: {ptt: packets}, rtp: [{send: $ear, catch_up: false}]}]
accounts:
`, certificate, key) + sipAccount("county", "role: dispatcher"))
		bridge, ear := startRoipd(t, "run", "-c", far.path), site.farEnd("ear")
		bridge.awaitLog("rack ready")
		racks := site.runCluster("north", "south")
		linkIs := func(want string) func(api.SIP) bool {
			return func(state api.SIP) bool { return state.Links[0].State == want }
		}
		racks[0].awaitSIP("north", "its link and its registration", func(state api.SIP) bool { return linkIs("up")(state) && state.Trunks[0].State == "up" })
		racks[1].awaitSIP("south", "its link to stand by", linkIs("standby"))
		roipd(t, "drain", "-c", site.path, "north")
		racks[1].awaitSIP("south", "the link to move", linkIs("up"))
		racks[0].awaitSIP("north", "its call to end", sipCalls(0))
		if status, _ := racks[0].phone("127.0.0.1", "desk").dial("7"); status != 503 {
			t.Errorf("a rack that is draining answers %d", status)
		}
		roipd(t, "undrain", "-c", site.path, "north")
		racks[1].awaitSIP("south", "the link to move back", linkIs("standby"))
		racks[0].crash()
		racks[1].awaitSIP("south", "its link", linkIs("up"))
		said := speech(t, 25).as(t, codec.PCMU)
		speaker := openSocket(t, loopback(0))
		for _, packet := range stockRTP(said) {
			speaker.send(site.on("south", "in"), packet)
		}
		ear.awaitVoice(said)
		racks[1].stop()
	})
}

func TestPhonesOnTwoRacksHearEachOther(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		site := newSite(t, strings.ReplaceAll(twoRacks, "$cluster}", "$cluster, sip: {listen: $sip}}")+
			"talkgroups: [{id: 7, sip: {ptt: packets, catch_up: false}}]\naccounts:\n"+sipAccount("desk", "role: dispatcher"))
		racks, said := site.runCluster("north", "south"), hiss(25).as(t, codec.PCMU)
		near, far := racks[0].phone("127.0.0.1", "desk"), racks[1].phone("127.0.0.1", "desk")
		far.rack = site.on("south", "sip")
		media := near.connect("7")
		far.connect("7")
		for _, packet := range stockRTP(said) {
			near.media.send(media, packet)
		}
		far.media.awaitVoice(said)
	})
}
