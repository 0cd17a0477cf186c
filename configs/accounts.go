package configs

import (
	"crypto/tls"
	"fmt"
	"slices"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs/password"
)

const maxAccounts = 10000

// Account is a person, a phone or a program that may log in.
type Account struct {
	Name         Name            `yaml:"name" need:"yes"`                                            // what it logs in as. Case does not count, except in SIP
	Role         Role            `yaml:"role" need:"yes" oneof:"viewer dispatcher supervisor admin"` // what it may do
	Agency       Agency          `yaml:"agency"`                                                     // whose talk groups it may use. Required if a talk group has an agency, and otherwise all
	PasswordHash Secret          `yaml:"password_hash"`                                              // Argon2id from "roipd password", for the console and the API. This or sip_digest is required
	SIPDigest    Secret          `yaml:"sip_digest"`                                                 // from "roipd password --sip". It is enough to log in by SIP and quick to guess at, so use another password
	RadioID      bridge.RadioID  `yaml:"radio_id" range:"1 16776415"`                                // the ID that it talks as
	Priority     bridge.Priority `yaml:"priority"`                                                   // its rank on the floor
	Disabled     bool            `yaml:"disabled"`                                                   // keeps the entry, and lets nobody in
}

// Role says what an account may do. Each includes those before it.
type Role uint8

// The roles.
const (
	Viewer Role = iota + 1
	Dispatcher
	Supervisor
	Admin
)

var roles = []string{Viewer: "viewer", Dispatcher: "dispatcher", Supervisor: "supervisor", Admin: "admin"}

func (r Role) String() string { return roles[r] }

func (r *Role) UnmarshalText(text []byte) error {
	i := slices.Index(roles, string(text))
	if i < int(Viewer) {
		return mistake{fmt.Sprintf("%q is not a role", text), suggest(string(text), roles[Viewer:])}
	}
	*r = Role(i)
	return nil
}

// Agency is who an account, a unit or a talk group belongs to.
type Agency string

// AllAgencies sees the whole site. In a site that names no agency, everybody has it.
const AllAgencies Agency = "all"

func (a *Agency) UnmarshalText(text []byte) error { return (*Name)(a).UnmarshalText(text) }

// IsOpenTo reports whether the agency may see, hear and use the talk group.
func (g *TalkGroup) IsOpenTo(agency Agency) bool {
	return agency == AllAgencies || agency != "" && (agency == g.Agency || slices.Contains(g.SharedWith, agency) || slices.Contains(g.SharedWith, AllAgencies))
}

// TLS is the files of a rack's certificate, for HTTP and SIP.
type TLS struct {
	Certificate string `yaml:"certificate"` // the PEM file of the certificate, with its chain
	Key         string `yaml:"key"`         // the PEM file of its key
}

// IsSet reports whether the rack has a certificate.
func (t TLS) IsSet() bool { return t.Certificate != "" }

// Load reads the files as they are now.
func (t TLS) Load() (tls.Certificate, error) { return tls.LoadX509KeyPair(t.Certificate, t.Key) }

// checkTLS does not read the files, since they may be on another rack.
func (v *validator) checkTLS(t *TLS) {
	if t.IsSet() != (t.Key != "") {
		v.fail("tls: it needs both certificate and key", "name the two PEM files", t)
	} else if t.IsSet() {
		t.Certificate, t.Key = v.resolve(t.Certificate), v.resolve(t.Key)
	}
}

func (v *validator) checkAccounts() {
	for i := range v.site.TalkGroups {
		g := &v.site.TalkGroups[i]
		v.hasAgencies = v.hasAgencies || g.Agency != "" || len(g.SharedWith) > 0
		if g.Agency == AllAgencies {
			v.fail("agency: a talk group has one owner", "write shared_with: all", &g.Agency)
		}
	}
	if !v.isFewEnough(len(v.site.Accounts), maxAccounts, "accounts", &v.site.Accounts) {
		return
	}
	names := map[string]*Account{}
	for i := range v.site.Accounts {
		a := &v.site.Accounts[i]
		name := strings.ToLower(string(a.Name))
		if first := names[name]; first != nil {
			v.fail(fmt.Sprintf("the account on line %d is named %q too", v.lines[first], a.Name), "give each its own name", &a.Name)
		} else if name == "administrator" || name == "roipd" {
			v.fail(fmt.Sprintf("name: the audit log uses %q for the rack itself and its token", name), "choose another", &a.Name)
		}
		names[name] = a
		v.checkAgency(&a.Agency, a)
		const cure = `"roipd password" prints one`
		switch hash, digest := a.PasswordHash.Reveal(), a.SIPDigest.Reveal(); {
		case hash == "" && digest == "":
			v.fail("the account has neither password_hash nor sip_digest", cure, a)
		case hash != "" && !password.IsHash(hash):
			v.fail("password_hash: it is not a hash", cure, &a.PasswordHash)
		case digest != "" && !password.IsDigest(digest):
			v.fail("sip_digest: it is not a digest", cure, &a.SIPDigest)
		}
	}
}

// checkAgency lets nobody see other agencies' talk groups because a key was forgotten.
func (v *validator) checkAgency(agency *Agency, owner any) {
	if *agency == "" && v.hasAgencies {
		v.fail(`"agency" is missing, and the site's talk groups have agencies`, `name one, or "all" for the whole site`, owner)
	} else if *agency == "" {
		*agency = AllAgencies
	}
}
