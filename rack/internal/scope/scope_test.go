package scope

import (
	"fmt"
	"strings"
	"testing"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/edit"
	"github.com/roipd/roipd/configs/password"
)

var siteText = strings.ReplaceAll(`version: 1
agencies: []
racks:
  - name: north
    modules:
      - {name: hill, type: dmr-master, listen: 62031, password: hill-secret, agency: fire}
      - {name: vale, type: dmr-master, listen: 62032, password: vale-secret, agency: ems}
      - {name: town, type: dmr-master, listen: 62033, password: "file:town.key"}
talkgroups:
  - {id: 1, name: Shared, agency: fire, shared_with: ems, record: true, floor: {priorities: {radios: 900, priority: 200}}, radio: [{modules: town}]}
  - {id: 2, name: Fire, agency: fire, radio: [{modules: hill, default_source: 150}]}
  - {id: 3, name: EMS, agency: ems}
  - {id: 4, name: Everybody, shared_with: all}
  - {id: 5, name: Guests, agency: fire, shared_with: ems, radio: [{modules: vale}]}
accounts:
  - {name: chief, role: admin, agency: all, radio_id: 50, password_hash: HASH}
  - {name: fire, role: admin, agency: fire, radio_id: 100, password_hash: HASH}
  - {name: ems, role: admin, agency: ems, priority: 5, password_hash: HASH}
  - {name: medic, role: dispatcher, agency: ems, priority: 50, password_hash: HASH}
`, "HASH", fmt.Sprintf("%q", password.Hash("long enough")))

func read(t *testing.T, text string) *edit.Value {
	t.Helper()
	site, err := edit.Read([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return site
}

func parse(t *testing.T, text string) *configs.Site {
	t.Helper()
	site, err := configs.Parse("site.yaml", []byte(strings.ReplaceAll(text, "file:", "")))
	if err != nil {
		t.Fatal(err)
	}
	return site
}

// attempt puts a change through the checks in the order in which the API does.
func attempt(t *testing.T, by, before, after string) error {
	t.Helper()
	for _, admin := range parse(t, before).Accounts {
		if string(admin.Name) != by {
			continue
		}
		if err := Check(admin.Agency, read(t, before), read(t, after)); err != nil {
			return err
		}
		if err := CheckGrants(&admin, parse(t, before), parse(t, after)); err != nil {
			return err
		}
		return CheckAdminRemains(&admin, parse(t, after))
	}
	t.Fatalf("there is no account %s", by)
	return nil
}

func TestWhatAnAdminMayChange(t *testing.T) {
	const townLeg, medic, limits = "{modules: town}", "priority: 50", "[{name: ems, radios: 300-399, max_priority: 60}, {name: fire, radios: 700-799}]"
	for _, c := range []struct{ by, agencies, old, next, refusal string }{
		{"chief", "", "listen: 62031", "listen: 62040", ""},
		{"fire", "", "listen: 62031", "listen: 62040", "racks: it concerns the whole site"},
		{"fire", "", "agencies: []", "agencies: {name: fire, max_priority: 255}", "agencies: it concerns the whole site"},
		{"fire", "", "name: Shared", "name: Ours", ""},
		{"fire", "", "name: Fire", "name: Fire, rtp: {listen: 5004}", "rtp: it concerns the whole site"},
		{"fire", "", "name: Fire, agency: fire", "name: Fire, agency: ems", "given away"},
		{"fire", "", "name: EMS", "name: Ours", "is taken"},
		{"fire", "", "name: Everybody", "name: Ours", "only shared"},

		{"ems", "", "name: Shared", "name: Ours", "name: the talk group is only shared"},
		{"ems", "", "record: true", "record: false", "record: the talk group is only shared"},
		{"ems", "", "record: true", "record: true, radios: {deny: 100}", "radios: the talk group is only shared"},
		{"ems", "", "name: Shared, agency: fire", "name: Shared, agency: ems", "agency: the talk group is only shared"},
		{"ems", "", "  - {id: 4, name: Everybody, shared_with: all}\n", "", "only entries of"},

		{"ems", "", townLeg, townLeg + ", {modules: vale, priority: 5}", ""},
		{"ems", "", townLeg, townLeg + ", {modules: vale, priority: 6}", "may give at most 5"},
		{"ems", "", townLeg, townLeg + ", {modules: vale, default_source: 100}", "another agency's"},
		{"ems", "", townLeg, townLeg + ", {modules: vale, scan: {talkgroup: 2}}", "scan: it concerns"},
		{"ems", "", townLeg, townLeg + ", {modules: vale, may_announce: true}", "may_announce: it concerns"},
		{"ems", "", townLeg, townLeg + ", {modules: [vale, hill]}", "only legs on modules"},
		{"ems", "", townLeg, townLeg + ", " + townLeg, "only legs on modules"},
		{"ems", "", townLeg, "{modules: vale}", "only legs on modules"},
		{"ems", "", ", radio: [{modules: vale}]", "", ""},
		{"fire", "", ", radio: [{modules: vale}]", "", ""},
		{"fire", "", "{modules: vale}", "{modules: vale, slot: 2}", "only legs on modules"},
		{"fire", "", ", radio: [{modules: town}]", "", "only legs on modules"},

		{"ems", "", medic, "priority: 50, radio_id: 300", ""},
		{"ems", "", medic, "priority: 40", ""},
		{"ems", "", medic, "priority: 51", "may give at most 5"},
		{"ems", "", medic, "radio_id: 0100", "another agency's"},
		{"ems", "", medic, "radio_id: 150", "another agency's"},
		{"ems", "", medic, "radio_id: 50", "another agency's"},
		{"ems", "", medic, "radio_id: 900", "gives that ID a priority"},
		{"ems", "", medic, `sip_digest: "file:/etc/hostname"`, "from a file or the environment"},
		{"ems", "", "priority: 5,", "priority: 6,", "may give at most 5"},
		{"ems", "", "name: EMS", "name: EMS, floor: {priorities: {radios: 1, priority: 255}}", "may give at most 5"},
		{"ems", limits, medic, "priority: 60, radio_id: 399", ""},
		{"ems", limits, medic, "priority: 61", "may give at most 60"},
		{"ems", limits, medic, "radio_id: 400", "outside the ranges"},
		{"ems", "{name: ems, max_priority: 0}", "name: EMS", "name: EMS, floor: {priorities: {radios: 1, priority: 1}}", "at most 0"},
		{"ems", "{name: fire, radios: 700-799}", medic, "radio_id: 700", "another agency's"},

		{"ems", "", "name: ems, role: admin", "name: ems, role: supervisor", "no admin"},
		{"chief", "", "name: ems, role: admin", "name: ems, role: supervisor", ""},
		{"chief", "", "radio_id: 50", "disabled: true", "no admin"},
		{"chief", "", "role: admin, agency: all", "role: admin, agency: fire", "no admin"},
	} {
		before := siteText
		if c.agencies != "" {
			before = strings.Replace(before, "[]", c.agencies, 1)
		}
		after := strings.Replace(before, c.old, c.next, 1)
		if after == before {
			t.Fatalf("the site has no %q", c.old)
		}
		if err := attempt(t, c.by, before, after); (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s changes %q to %q: %v, want %q", c.by, c.old, c.next, err, c.refusal)
		}
	}
}

func TestAnAgencySeesOnlyWhatIsOpenToIt(t *testing.T) {
	visible := Visible("ems", read(t, siteText))
	var got []string
	for _, list := range visible.Keys() {
		for _, entry := range visible.Get(list).Items() {
			got = append(got, Identity(list, entry))
		}
	}
	if fmt.Sprint(got) != "[1 3 4 5 ems medic]" {
		t.Errorf("it sees %v", got)
	}
}

func TestSecretsAreHiddenAndComeBackOnlyWhereTheyBelong(t *testing.T) {
	secrets, site := Secrets{Key: []byte("key")}, read(t, siteText)
	hidden := secrets.Hide(site)
	shown, _ := hidden.MarshalJSON()
	diff := secrets.Diff([]byte(siteText), []byte(strings.Replace(siteText, "hill-secret", "next-secret", 1)+"# password: old-secret\n"), true)
	if text := string(shown) + diff; strings.Contains(text, "-secret") || strings.Contains(text, "argon2") || !strings.Contains(text, "file:town.key") || diff == "" {
		t.Errorf("shown: %s", text)
	}
	hill := hidden.Get("racks").Items()[0].Get("modules").Items()[0]
	restored := secrets.Restore("modules", hill.With("callsign", hill.Get("password")), site)
	if restored.Get("password").String() != "hill-secret" || !HasStandIn(restored.Get("callsign")) {
		t.Errorf("the password is %q, and the callsign %q", restored.Get("password"), restored.Get("callsign"))
	}
	if !HasStandIn(secrets.Restore("modules", hill, Visible("fire", site))) {
		t.Error("a secret that the agency is not shown came back")
	}
}
