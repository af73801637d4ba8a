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
	ctx, giveUp := context.WithTimeout(context.WithoutCancel(t.Context()), 3*time.Minute)
	ctx, closeBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	messages, read := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(read)
		for m, err := range messages {
			if err == nil && (m.IsException() || m.Type == "error" && m.Source != "network") {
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

func (b browser) screenshot(name string) {
	if *screenshots == "" {
		return
	}
	picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
	if err == nil {
		err = os.WriteFile(filepath.Join(*screenshots, name+".png"), picture, 0o600)
	}
	if err != nil {
		b.Error(err)
	}
}
