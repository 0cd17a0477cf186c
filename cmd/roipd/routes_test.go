package main

import (
	"bytes"
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/roipd/roipd/internal/doctest"
	"github.com/roipd/roipd/rack/api"
)

const openAPIFile = "../../docs/reference/openapi.json"

type operation struct {
	Role       string `json:"x-role"`
	IsSiteWide bool   `json:"x-site-wide"`
}

// documentedRoutes returns the manual's routes by their patterns, as in "GET status".
func documentedRoutes(t *testing.T) map[string]operation {
	var description struct {
		Paths map[string]map[string]operation
	}
	check(t, json.Unmarshal(readFile(t, openAPIFile), &description))
	routes := map[string]operation{}
	for path, methods := range description.Paths {
		for method, op := range methods {
			routes[strings.ToUpper(method)+" "+path[1:]] = op
		}
	}
	return routes
}

func TestGeneratedOpenAPI(t *testing.T) {
	t.Parallel()
	var served bytes.Buffer
	text := startRack(t, oneRack+"accounts:\n"+loginAccount("eye", "role: viewer")).logIn("eye").want(http.StatusOK, "GET openapi.json", "")
	check(t, json.Indent(&served, []byte(text), "", " "))
	doctest.File(t, openAPIFile, served.String())
}

// Everything of the police has one of these in its name.
var ofThePolice = regexp.MustCompile(`(?i)police|patrol|\b9110\d?\b`)

var agencySite = `version: 1
unit_key: <secret site>
racks:
  - name: north
    http: $http
    sip: {listen: $sip}
    units: $units
    modules:
      - {name: fire-base, type: usrp, listen: $fire, send: $fireNode}
      - {name: patrol-base, type: usrp, listen: $police, send: $policeNode, radios: {deny: 91108}}
      - {name: patrol-dmr, type: dmr-master, listen: $dmr, password: pw}
talkgroups:
  - {id: 1, name: Fire, agency: fire, radio: [{modules: fire-base}], rtp: [{listen: $one, ` + exact + `}]}
  - {id: 2, name: Shared, agency: town, shared_with: fire}
  - {id: 91101, name: Patrol, agency: police, record: true, radio: [{modules: patrol-base}], rtp: [{listen: $patrol, ` + exact + `}]}
  - {id: 91102, name: Patrol 2, agency: police, radio: [{modules: patrol-dmr}]}
units:
  - {id: 91105, name: patrol-car, agency: police, talkgroups: 91101, public_key: <public car>}
accounts:
`

var roleOrder = []string{"viewer", "dispatcher", "supervisor", "admin"}

// A trespass is a request for what is the police's, and the status that refuses it.
type trespass struct {
	body   string
	status int
}

// What each route does about another agency, unless it is for the whole site or has a talk group in its path.
var (
	trespasses = map[string]trespass{
		"POST patches":                {`{"talkgroups": [1, 91101]}`, http.StatusNotFound},
		"POST config/changes":         {`{"list": "talkgroups", "after": {"id": "7", "agency": "police"}}`, http.StatusForbidden},
		"POST units/fallback":         {`{"unit": "patrol-car"}`, http.StatusNotFound},
		"POST units/return":           {`{"talkgroup": 91101}`, http.StatusNotFound},
		"POST texts":                  {`{"unit": "91105", "text": "Hello"}`, http.StatusNotFound},
		"GET units/{unit}/microphone": {"", http.StatusNotFound},
		"POST messages":               {`{"radio": 91107, "text": "Hello"}`, http.StatusNotFound},
		"GET messages/{message}":      {"", http.StatusNotFound},
		"GET calls/{call}":            {"", http.StatusNotFound},
		"GET calls/{call}/recording":  {"", http.StatusNotFound},
	}
	listings = []string{
		"GET status", "GET lamps", "GET audit", "GET config", "GET sip", "GET calls", "GET calls.csv", "GET calls.json", "GET airtime", "GET log",
		"GET mappings.csv", "GET units", "GET texts", "GET peers", "GET refusals", "GET messages", "GET radios", "GET radios.geojson",
	}
	aboutNobody = []string{"POST session", "GET session", "DELETE session", "GET openapi.json", "GET config/keys", "GET private-calls/audio"}
)

// busyPolice returns a rack on which the police have something to be seen in every listing, and the ID of a call.
func busyPolice(t *testing.T) (r *testRack, chief *webUser, events map[string]*output, call string) {
	config := agencySite + loginAccount("chief", "role: admin, agency: all") + sipAccount("patrol-phone", "role: viewer, agency: police")
	for _, role := range roleOrder {
		config += loginAccount(role, "agency: fire, role: "+role)
	}
	r = newFleet(t, config).run(rackLaunch{})
	chief, events = r.logIn("chief"), map[string]*output{}
	events["chief"], _ = chief.follow()
	events["fire"], _ = r.logIn("admin").follow()
	r.phone("127.0.0.1", "patrol-phone").connect("91101")
	roipd(t, "replay", speech(t, 10).file(t), "--to", r.address("police"), "--type", "usrp", "--source", "91109")
	roipd(t, "replay", speech(t, 10).file(t), "--to", r.address("police"), "--type", "usrp", "--source", "91108")
	loginDataRepeater(t, r.address("dmr"), 1).say(1, dataPacket(t, toGroup(91107, 91102), -1, 4001, northEast))
	chief.want(http.StatusAccepted, "PUT modules/patrol-base/drain", "")
	r.await("a recorded call, and a logged alarm", func() bool {
		for _, c := range answerOf[api.CallPage](chief, http.StatusOK, "GET calls", "").Calls {
			if c.RecordedSeconds > 0 {
				call = c.ID
			}
		}
		return call != "" && ofThePolice.MatchString(chief.want(http.StatusOK, "GET log", ""))
	})
	chief.want(http.StatusAccepted, "DELETE modules/patrol-base/drain", "")
	chief.want(http.StatusOK, "POST texts", trespasses["POST texts"].body)
	r.keyUp(r.address("patrol"), 'P')
	return r, chief, events, call
}

func TestEveryRouteIsRefusedToTheWrongCaller(t *testing.T) {
	t.Parallel()
	inMemory(t, func(t *testing.T) {
		r, chief, events, call := busyPolice(t)
		users := map[string]*webUser{}
		for _, role := range roleOrder {
			users[role] = r.logIn(role)
		}
		forger := &webUser{r, http.Header{"Authorization": {"Bearer roipd1s_guess"}}}
		forgetful := &webUser{r, http.Header{"Cookie": chief.header["Cookie"]}}
		elsewhere := &webUser{r, chief.header.Clone()}
		elsewhere.header.Set("Sec-Fetch-Site", "cross-site")
		names := strings.NewReplacer("{talkgroup}", "91101", "{rack}", "north", "{module}", "patrol-base", "{call}", call, "{unit}", "patrol-car",
			"{message}", r.awaitStored("north", 1)[0].ID)
		for pattern, op := range documentedRoutes(t) {
			request := names.Replace(pattern)
			r.stranger().want(http.StatusUnauthorized, request, "")
			forger.want(http.StatusUnauthorized, request, "")
			if !strings.HasPrefix(pattern, "GET ") && pattern != "POST session" {
				forgetful.want(http.StatusForbidden, request, "")
				elsewhere.want(http.StatusForbidden, request, "")
			}
			for _, role := range roleOrder[:slices.Index(roleOrder, op.Role)] {
				if why := users[role].want(http.StatusForbidden, request, ""); !strings.Contains(why, "needs the role "+op.Role) {
					t.Errorf("%s, as a %s: %s", pattern, role, why)
				}
			}
			switch fire := users["admin"]; {
			case op.IsSiteWide:
				fire.want(http.StatusForbidden, request, "")
			case strings.Contains(pattern, "{talkgroup}"):
				fire.want(http.StatusNotFound, request, "")
			case trespasses[pattern].status != 0:
				fire.want(trespasses[pattern].status, request, trespasses[pattern].body)
			case slices.Contains(listings, pattern):
				r.await("the police in the chief's "+pattern, func() bool { return ofThePolice.MatchString(chief.want(http.StatusOK, request, "")) })
				wantNoPolice(t, pattern, fire.want(http.StatusOK, request, ""))
			case pattern == "GET events":
				r.keyUp(r.address("one"), 'F')
				r.await("both calls", func() bool {
					return strings.Contains(events["fire"].String(), `"talkgroup":1,`) && ofThePolice.MatchString(events["chief"].String())
				})
				wantNoPolice(t, pattern, events["fire"].String())
			case !slices.Contains(aboutNobody, pattern):
				t.Errorf("this test does not know what %s does about another agency", pattern)
			}
		}
		chief.want(http.StatusOK, "GET calls/"+call+"/recording", "")
		if groups := answerOf[api.Status](users["viewer"], http.StatusOK, "GET status", "").TalkGroups; len(groups) != 2 || groups[1].Name != "Shared" {
			t.Errorf("the fire service sees %+v", groups)
		}
		r.awaitAudited("north", `"action":"refusal"`)
	})
}

// ownWords are the parts of an answer that repeat what the caller itself asked for, or hold any digits.
var ownWords = regexp.MustCompile(`"reason":"[^"]*(talk group|agency|unit)[^}]*|\d\d:\d\d:\d\d\.\d+`)

func wantNoPolice(t *testing.T, pattern, answer string) {
	t.Helper()
	if ofThePolice.MatchString(ownWords.ReplaceAllString(answer, "")) {
		t.Errorf("%s shows the police to the fire service: %s", pattern, answer)
	}
}
