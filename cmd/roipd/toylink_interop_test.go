//go:build interop

package main

import (
	"strconv"
	"testing"
)

func TestInteropTheConsolesFormHasAToyLink(t *testing.T) {
	far := openSocket(t, loopback(0)).addr().String()
	r := newSite(t, toySite("listen: $toy", far)).run(rackLaunch{launch: buildWithToyLink(t)})
	b := openBrowser(t, r.url, dispatchWAV)
	b.logIn("chief", loginPassword)
	b.goTo("Mappings", "Modules")
	b.click("button", "Add module to north")
	b.fill("name", "second")
	b.fill("type", "t") // each letter picks a type afresh, since the form is drawn again
	b.fill("listen", strconv.Itoa(r.port("second")))
	b.fill("send", far)
	b.click("dialog summary", "More settings")
	b.fill("greeting", "ahoy\r")
	b.see(".diff .added", "greeting: ahoy")
	b.click("dialog button", "Apply")
	b.see("td", "second")
	if got := toyGreeting(r, "second"); got != "ahoy" {
		t.Errorf("the TCP port says %q", got)
	}
}
