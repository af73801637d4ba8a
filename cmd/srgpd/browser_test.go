//go:build unix

package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

var screenshots = flag.String("screenshots", "", "a directory for pictures of the console")

// browser is a tab of a real Chromium. A script's error, or a breach of the page's policy, fails the test.
type browser struct {
	*testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(outside.Program(t, "chromium")), chromedp.WindowSize(1280, 900),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, giveUp := context.WithTimeout(context.WithoutCancel(t.Context()), 6*time.Minute)
	ctx, closeBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	messages, read := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(read)
		for m, err := range messages {
			expected := m.Source == "network" || strings.Contains(m.Text, "frame is sandboxed") // as a proxied page is
			expected = expected || strings.Contains(m.Text, "blocked by CORS policy")           // which the script that asked is told of too
			if err == nil && (m.IsException() || m.Type == "error" && !expected) {
				t.Errorf("the browser says: %v", m)
			}
		}
	}()
	t.Cleanup(func() { closeTab(); closeBrowser(); giveUp(); <-read })
	return browser{t, ctx}
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.Fatal(err)
	}
}

// eval gives "" while a page is loading.
func (b browser) eval(format string, args ...any) string {
	text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("(async () => String(await ("+fmt.Sprintf(format, args...)+")))()", chromedp.EvalAwaitPromise))
	return text
}

func (b browser) text(selector string) string {
	return b.eval(`[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.innerText).join("\n")`, selector)
}

// sees waits until what a selector finds shows each text, or lacks it if it starts with "!".
func (b browser) sees(selector string, texts ...string) {
	b.Helper()
	for _, text := range texts {
		wanted, absent := strings.CutPrefix(text, "!")
		rpctest.Eventually(b, fmt.Sprintf("%s shows %q", selector, text), func() bool { return strings.Contains(b.text(selector), wanted) != absent })
	}
}

func (b browser) focus(selector string) {
	b.Helper()
	if b.eval(`(e => (e.focus(), e.select?.(), document.activeElement === e))(document.querySelector(%q))`, selector) != "true" {
		b.Fatalf("%s cannot take the focus", selector)
	}
}

// keys types over what a field holds. "\r" is Enter, and "\t" Tab.
func (b browser) keys(selector, keys string) {
	b.Helper()
	b.focus(selector)
	b.do(chromedp.KeyEvent(keys))
}

// choose sets a field as a paste, or a choice from a menu, would.
func (b browser) choose(selector, value string) {
	b.Helper()
	const script = `(e => (e.value = %q, ["input", "change"].map(name => e.dispatchEvent(new Event(name, {bubbles: true}))), e.value))` +
		`(document.querySelector(%q))`
	if got := b.eval(script, value, selector); got != value {
		b.Fatalf("%s holds %q, and not %q", selector, got, value)
	}
}

func (b browser) value(selector string) string {
	return b.eval(`document.querySelector(%q).value`, selector)
}

// until waits for a script's expression to be true.
func (b browser) until(format string, args ...any) {
	b.Helper()
	rpctest.Eventually(b, fmt.Sprintf(format, args...), func() bool { return b.eval(format, args...) == "true" })
}

// onTop is a script's function. It tells whether the middle of an element is on the screen, with nothing over it.
const onTop = `(e => (r => e.contains(document.elementFromPoint(r.x + r.width/2, r.y + r.height/2)))(e.getBoundingClientRect()))`

// inView waits until an element can be seen without scrolling.
func (b browser) inView(selector string) {
	b.Helper()
	b.until(onTop+`(document.querySelector(%q))`, selector)
}

// click has an element clicked, with no pointer whose aim a slow redraw could spoil.
func (b browser) click(selector string) {
	b.Helper()
	b.until(`(e => e.checkVisibility() && (e.click(), true))(document.querySelector(%q))`, selector)
}

// middle scrolls to an element, and returns where it then is.
func (b browser) middle(selector string) (x, y float64) {
	b.Helper()
	b.until(`(e => (e.scrollIntoView({block: "center"}), `+onTop+`(e)))(document.querySelector(%q))`, selector)
	place := b.eval(`(r => (r.x + r.width/2) + " " + (r.y + r.height/2))(document.querySelector(%q).getBoundingClientRect())`, selector)
	if _, err := fmt.Sscan(place, &x, &y); err != nil {
		b.Fatal(err)
	}
	return x, y
}

// doubleClick calls between once the first click has been made, so that the second can find the page changed.
func (b browser) doubleClick(selector string, between func()) {
	b.Helper()
	b.click(selector)
	between()
	b.eval(`document.querySelector(%q).dispatchEvent(new MouseEvent("click", {detail: 2, bubbles: true, cancelable: true}))`, selector)
}

// confirm answers the console's question.
func (b browser) confirm(texts ...string) {
	b.Helper()
	b.sees("#confirm", texts...)
	b.click("#confirm [value=yes]")
}

// screenshot is of the whole page at a desktop's width, and of what a phone shows at its own.
func (b browser) screenshot(name string) {
	if *screenshots == "" {
		return
	}
	capture := chromedp.FullScreenshot(100)
	if b.eval("innerWidth < 640") == "true" {
		capture = chromedp.CaptureScreenshot()
	}
	picture, err := chromedp.Run(b.ctx, capture)
	if err == nil {
		err = os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o600)
	}
	if err != nil {
		b.Error(err)
	}
}
