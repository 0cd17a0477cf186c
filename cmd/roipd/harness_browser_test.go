//go:build interop

package main

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
)

// watch runs in the page. It notes faults, and each sample that the page gives the speaker.
const watch = `
window.faults = []; window.played = [];
addEventListener("error", (e) => faults.push(e.message ?? e.target.src), true);
addEventListener("unhandledrejection", (e) => faults.push(String(e.reason)));
addEventListener("securitypolicyviolation", (e) => faults.push(e.violatedDirective));
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function (at) {
	if (this.context.state === "running") played.push(...this.buffer.getChannelData(0).map((sample) => sample * 32768));
	start.call(this, at);
};
true`

// A browser is headless Chromium, used by mouse and keyboard.
type browser struct {
	*testing.T
	ctx context.Context
}

// openBrowser opens a page, with a WAV file for a microphone.
func openBrowser(t *testing.T, url, microphone string) browser {
	program, err := exec.LookPath("chromium")
	check(t, err)
	options := append(slices.Clone(chromedp.DefaultExecAllocatorOptions[:]), chromedp.ExecPath(program), chromedp.WindowSize(1400, 1000), chromedp.DisableGPU,
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("use-file-for-fake-audio-capture", microphone))
	for _, flag := range []string{"disable-quic", "disable-component-update", "use-fake-device-for-media-stream", "use-fake-ui-for-media-stream"} {
		options = append(options, chromedp.Flag(flag, true))
	}
	limited, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 5*patience)
	t.Cleanup(cancel)
	allocator, cancel := chromedp.NewExecAllocator(limited, options...)
	t.Cleanup(cancel)
	ctx, cancel := chromedp.NewContext(allocator)
	t.Cleanup(cancel)
	b := browser{t, ctx}
	b.do(chromedp.Navigate(url))
	evaluate[bool](b, watch)
	t.Cleanup(func() {
		if faults := evaluate[[]string](b, "window.faults ?? []"); len(faults) > 0 || t.Failed() {
			t.Errorf("the page had the faults %q, and shows:\n%s", faults, evaluate[string](b, "document.body.innerText"))
		}
	})
	return b
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	check(b, chromedp.Do(b.ctx, steps...))
}

func evaluate[T any](b browser, expression string) T {
	b.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression))
	check(b, err)
	return value
}

func (b browser) await(condition string) {
	b.Helper()
	eventually(b, condition, func() bool {
		isTrue, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")"))
		return err == nil && isTrue // a page that is loading has no answer
	})
}

// element is the script for the first element of a selector that has the text.
func element(selector, text string) string {
	return fmt.Sprintf("[...document.querySelectorAll(%q)].find((e) => e.textContent.includes(%q))", selector, text)
}

func (b browser) see(selector, text string) {
	b.Helper()
	b.await(element(selector, text))
}

// click waits until the element is there, and nothing covers it.
func (b browser) click(selector, text string) {
	b.Helper()
	b.await(`((e) => {
		e?.scrollIntoView({block: "nearest"});
		const box = e?.getBoundingClientRect();
		return box && !e.disabled && e.contains(document.elementFromPoint(...(window.spot = [box.x + box.width / 2, box.y + box.height / 2])));
	})(` + element(selector, text) + ")")
	spot := evaluate[[]float64](b, "spot")
	b.do(chromedp.MouseClickXY(spot[0], spot[1]))
}

// fill types over a field, or picks in a list by typing.
func (b browser) fill(name, text string) {
	b.Helper()
	b.await(fmt.Sprintf(`((e) => e && (e.focus(), e.select?.(), true))(document.querySelector('[name=%q]'))`, name))
	b.do(chromedp.KeyEvent(text))
}

// space presses or releases the space bar.
func (b browser) space(kind input.DispatchKeyEventType) {
	b.Helper()
	_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: kind, Key: " ", Code: "Space"})
	check(b, err)
}

func (b browser) logIn(name, secret string) {
	b.Helper()
	b.fill("name", name)
	b.fill("password", secret+"\r")
}

func (b browser) goTo(links ...string) {
	b.Helper()
	for i, link := range links {
		selector := []string{".bar a", ".tabs a"}[i]
		b.click(selector, link)
		b.see(selector+"[aria-current=page]", link)
	}
}

func (b browser) pages() string {
	return strings.Join(evaluate[[]string](b, `[...document.querySelectorAll(".bar nav a")].map((a) => a.hash)`), " ")
}
