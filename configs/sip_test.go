package configs

import (
	"fmt"
	"strings"
	"testing"
)

func TestSIPAndSRTPMistakes(t *testing.T) {
	const peer, trunk = "listen: 5060, peers: [{name: p, %s}]", `listen: 5060, register: [{name: p, role: viewer, agency: fire, %s}]`
	for _, c := range []struct{ rack, group, want string }{
		{"listen: 5060, media_ports: 20000-20001", `sip: {number: 5, key: "*99", links: [{name: l, to: "sip:1@127.0.0.2"}]}`, ""},
		{"max_calls: 5", "", "it has no port"},
		{"listen_tls: 5061", "", "no certificate"},
		{"listen: 5004", "rtp: [{listen: 5004}]", "is also the RTP port"},
		{"listen: 5060, media_ports: 20001-20002", "", "an even port"},
		{"listen: 5060, digest: sha1", "", "is not known"},
		{fmt.Sprintf(peer, "role: viewer, agency: fire"), "", `"allow" is missing`},
		{fmt.Sprintf(peer, "allow: 192.0.2.1, agency: fire"), "", `"role" is missing`},
		{fmt.Sprintf(peer, "allow: 192.0.2.1, role: viewer"), "", `"agency" is missing`},
		{fmt.Sprintf(peer, "allow: 0.0.0.0/0, role: viewer, agency: fire"), "", "would let anybody in"},
		{fmt.Sprintf(trunk, `to: "sip:pbx.example"`), "", "who to register as"},
		{fmt.Sprintf(trunk, `to: "sip:7:hunter2@pbx.example"`), "", "not of the form"},
		{fmt.Sprintf(trunk, `to: "sip:7@pbx.example", number: 2`), "", "open to this agency"},
		{fmt.Sprintf(trunk, `to: "sip:7@pbx.example", ca: a.pem`), "", "not reached by TLS"},
		{fmt.Sprintf(trunk, `to: "sip:7@192.0.2.1"`), "", "cannot be reached from 127.0.0.1"},
		{"listen: 5060", "sip: {number: 2}", "has the SIP number 2 too"},
		{"listen: 5060", "sip: {key: x}", "not DTMF"},
		{"", `sip: {links: [{name: l, to: "sip:1@127.0.0.2"}]}`, "no SIP port"},
		{"listen: 5060", "rtp: [{listen: 5004, srtp_key: hunter2}]", "30 bytes in base64"},
		{"listen: 5060", `rtp: [{send: "127.0.0.1:5006", redundant: true}]`, "no second rack"},
		{"listen: 5060", `rtp: [{send: "127.0.0.1:5006", redundant: true, catch_up: true}]`, "cannot shorten a redundant stream"},
		{"listen: 5060", "rtp: [{listen: 5004, redundant: true}]", "the entry sends nothing"},
		{"listen: 5060", "rtp: [{send: \"192.0.2.9:5004\", redundant: true, srtp_key: " + strings.Repeat("A", 40) + "}]", "cannot share an SRTP stream"},
	} {
		if c.rack != "" {
			c.rack = "sip: {" + c.rack + "}"
		}
		_, err := Parse("site.yaml", fmt.Appendf(nil, "version: 1\nracks: [{name: a, %s}]\ntalkgroups:\n  - {id: 1, agency: fire, %s}\n  - {id: 2, agency: police}\n", c.rack, c.group))
		if got := fmt.Sprint(err); (err == nil) != (c.want == "") || !strings.Contains(got, c.want) || strings.Contains(got, "hunter2") {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
