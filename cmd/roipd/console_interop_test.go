//go:build interop

package main

import (
	"encoding/binary"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"github.com/roipd/roipd/codec"
)

const shopSite = `version: 1
racks:
  - name: north
    http: $http
    modules:
      - {name: hill, type: dmr-master, listen: $dmr, password: pw}   # on the water tower
talkgroups:
  - {id: 1, name: Roads, agency: works, rtp: [{listen: $in, send: $ear, ` + exact + `}]}
accounts:
`

// markup would run, and be refused by the content policy, if a page took it for anything but text.
const markup = `<img src=x onerror=f()>`

func TestInteropAShopsFirstHourInTheConsole(t *testing.T) {
	r := startRack(t, shopSite+loginAccount("chief", "role: admin, agency: all, radio_id: 500"))
	ear, said := r.farEnd("ear"), speech(t, 150)
	r.repeater("dmr", 1001)
	b := openBrowser(t, r.url, said.file(t))
	b.logIn("chief", "a wrong one")
	b.see(".problem", "The name or the password is wrong")
	b.logIn("chief", loginPassword)
	addATalkGroup(b, r)

	b.goTo("Talk groups")
	const tile = "[data-key='3100'] "
	b.click(tile+"button", "Listen")
	b.see(".members", "console:chief")
	call := r.replay(said.file(t), "hill", "--source", "3100104", "--alias", markup)
	b.see(tile+".display", markup)
	call.succeed()
	b.see(tile+".display", "Last: "+markup)
	heard := recording{format: codec.L16}
	for _, sample := range evaluate[[]int16](b, "played") {
		heard.data = binary.BigEndian.AppendUint16(heard.data, uint16(sample))
	}
	if _, agreement := likeness(said.samples(t), heard.samples(t)); agreement < 0.7 || heard.frames() < said.frames()*2/3 {
		t.Errorf("the browser played %d frames of %d, with an agreement of %.2f", heard.frames(), said.frames(), agreement)
	}

	b.click(".details button", "Patch")
	b.click("dialog button", "Patch")
	b.see(tile+".facts", "patched 1")
	talkByKeyboard(b, ear, tile)

	r.await("both calls in the log", func() bool { return strings.Count(roipd(t, "calls", "-c", r.path, "--json"), `"started"`) == 2 })
	b.goTo("Calls")
	b.see("td", "console:chief")
	b.fill("radio", "3100104\r")
	b.await(`document.querySelectorAll("tbody tr").length === 1`)
	b.click("td button", "Play")
	b.await(`((audio) => audio?.currentTime > 0.2 && Math.abs(audio.duration - 3) < 0.3)(document.querySelector("audio"))`)

	importAList(b)
	r.replay(speech(t, 25).file(t), "hill", "--source", "3100104", "--emergency").succeed()
	b.see(".banner.emergency", "Engine 4")
	b.await(`document.title === "EMERGENCY: Engine 4"`)
	b.click(".banner button", "Acknowledge")
	b.await(`!document.querySelector(".banner")`)

	b.goTo("Racks")
	b.click(".module button", "Drain")
	b.click("dialog button", "Drain")
	b.see(".module .tag", "draining")
	b.click(".module button", "Undrain")
	b.see(".module .tag", "up")

	b.goTo("Mappings", "History")
	b.click("[aria-label='Roll back to 1']", "")
	b.see(".diff .removed", "3100")
	b.click("dialog button", "Apply")
	b.see("[data-key='3'] .tag", "running")
	b.goTo("Audit")
	for _, action := range []string{"refusal", "login", "edit", "patch", "import", "acknowledge", "undrain"} {
		b.see("td .tag", action)
	}
	r.stop()
	b.see(".banner", "No contact")
}

func addATalkGroup(b browser, r *testRack) {
	b.goTo("Mappings")
	b.click("button", "Add talk group")
	b.fill("id", "3100")
	b.fill("name", "Fire "+markup)
	b.fill("record", "yes")
	b.click("button", "Add leg")
	b.fill("radio/0/modules", "hil\r")
	b.see("label:has([name='radio/0/modules']) .problem", `"hil"`)
	b.fill("radio/0/modules", "hill\r")
	b.see(".diff .added", "id: 3100")
	b.click("dialog button", "Apply")
	b.see("td", "Fire "+markup)
	if text := string(readFile(b, r.path)); !strings.Contains(text, "# on the water tower") || !strings.Contains(text, "record: true") {
		b.Errorf("the file is\n%s", text)
	}
}

// talkByKeyboard wants the microphone's sound at an RTP listener, and no more of it once the key is let go.
func talkByKeyboard(b browser, ear *socket, tile string) {
	evaluate[bool](b, element(tile+"button", "Talk")+".focus(), true")
	b.space(input.DispatchKeyEventTypeKeyDown)
	b.see(tile+"button", "On air")
	b.see("[data-key='1'] .display", "chief")
	heard := recording{codec.L16, payloads(ear.packets(100))}.samples(b)
	if level := dot(heard, heard) / float64(len(heard)); level < 100*100 {
		b.Errorf("the microphone came through with a mean square of %.0f", level)
	}
	b.space(input.DispatchKeyEventTypeKeyUp)
	b.see(tile+".display", "Last: chief")
}

func importAList(b browser) {
	b.goTo("Mappings", "Import")
	b.do(chromedp.SetUploadFiles(chromedp.CSS("[name=file]"), []string{writeFile(b, "fleet.csv", []byte("Radio ID;Name\r\n3100104;Engine 4\r\nnone;Engine 5\r\n"))}))
	b.click("button", "Preview")
	b.see(".report", "1 new radio name")
	b.see(".report section", "Skipped")
	b.click(".report button", "Import")
	b.see(".report h2", "Imported")
}

func TestInteropTheConsoleOfTheDemoSite(t *testing.T) {
	demo := startRoipd(t, "demo", "--serve", "--http", "0", "--json")
	demo.await("its address", func() bool { return strings.HasSuffix(demo.stdout.String(), "\n") })
	room := jsonLines[struct{ URL, Password string }](t, demo.stdout.String())[0]
	response, err := http.Get(room.URL)
	check(t, err)
	if check(t, response.Body.Close()); !strings.HasPrefix(response.Header.Get("Content-Security-Policy"), "default-src 'none'; script-src 'self';") {
		t.Errorf("the page's headers are %v", response.Header)
	}
	b := openBrowser(t, room.URL, dispatchWAV)
	b.logIn("fire-desk", room.Password)
	b.see(".busy .talker", "")
	b.see(".members .plot", "Loss")
	if pages, text := b.pages(), evaluate[string](b, "document.body.innerText"); pages != "#talkgroups #racks #units #calls #alarms" || strings.Contains(text, "Bus Operations") {
		t.Errorf("a dispatcher of the fire service has the pages %q, and sees\n%s", pages, text)
	}
	b.goTo("Racks")
	b.see(".lamp.lit", "COR")
	b.await(`document.querySelector(".meter .good")`)
	b.goTo("Calls", "Airtime")
	b.goTo("Alarms")
	b.see("main", "Now")
	if faults := evaluate[[]string](b, "faults"); len(faults) > 0 {
		t.Errorf("the page had the faults %q", faults)
	}
	b.click("button", "Log out")
	b.see("button", "Log in")
	b.logIn("admin", room.Password)
	b.goTo("Units")
	const bus = "[data-key='3300207'] "
	b.see(bus+"td", "first radio")
	b.click(bus+"button", "Order")
	b.click("dialog button", "Order")
	b.see(bus+".tag", "on fallback")
	b.click("[data-key='3300231'] button", "Text")
	b.fill("text", "Call the depot")
	b.click("dialog button", "Send")
	b.see(".tag", "1 text waiting")
	demo.signal(syscall.SIGTERM)
	demo.succeed()
}
