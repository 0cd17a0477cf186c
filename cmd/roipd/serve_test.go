package main

import (
	"net/http"
	"testing"
)

func TestEachRackOfASiteRunsOnItsOwnAddress(t *testing.T) {
	t.Parallel()
	site := newSite(t, `version: 1
cluster_key: sixteen-characters-or-more
racks:
  - {name: north, http: $http, cluster: $cluster, modules: [{name: hill, type: dmr-master, listen: $dmr, password: pw}]}
  - {name: south, address: 127.0.0.2, http: $http, cluster: $cluster, modules: [{name: base, type: usrp, listen: $usrp, send: $node}]}
`)
	north, south := site.run(rackLaunch{name: "north"}), site.run(rackLaunch{name: "south", http: "127.0.0.2:$http"})
	north.wantMetric(0, "roipd_module_up")
	south.wantMetric(1, "roipd_module_up", "module=base")
	if status, _ := north.get("/healthz"); status != http.StatusOK {
		t.Errorf("/healthz: %d", status)
	}
	north.stop()
	south.reload()
	south.stop()
}
