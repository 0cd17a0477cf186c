package configs

import (
	"strings"
	"testing"
)

func TestRacksMustBeAbleToMeet(t *testing.T) {
	for racks, want := range map[[2]string]string{
		{"address: 192.0.2.1", `address: 10.0.0.2, advertise: "198.51.100.2:7946", metered: true`}:                                "",
		{"address: 192.0.2.1", "address: 10.0.0.2, advertise: none"}:                                                              "",
		{"address: 192.0.2.1, advertise: none", "address: 10.0.0.2, advertise: none"}:                                             "no rack can be reached",
		{"address: 192.0.2.1", `address: 10.0.0.2, advertise: "192.0.2.1:7946"`}:                                                  "rack north has the cluster port 192.0.2.1:7946 too",
		{"address: 192.0.2.1", `address: 192.0.2.2, more_addresses: [{listen: "10.0.0.2:7946", advertise: none, metered: true}]`}: "",
		{"address: 192.0.2.1", `address: 192.0.2.2, more_addresses: [{listen: "192.0.2.2:7946"}]`}:                                "has the cluster port 192.0.2.2:7946 too",
		{"address: 192.0.2.1", `address: "2001:db8::2"`}:                                                                          "cannot reach each other",
	} {
		site := "version: 1\ncluster_key: sixteen-characters-or-more\nracks:\n  - {name: north, " + racks[0] + "}\n  - {name: south, " + racks[1] + "}\n"
		if _, err := Parse("site.yaml", []byte(site)); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", racks, err, want)
		}
	}
}
