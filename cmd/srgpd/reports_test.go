//go:build unix

package main

import (
	"fmt"

	"github.com/chromedp/chromedp"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// visitReports looks at where methods go, at usage and at comparisons.
func visitReports(b browser) {
	const key, markup = "key-of-ops-0123456789", `<img/src=x/onerror=alert(1)>`
	old, next, down := rpctest.NewBackend(b), rpctest.NewBackend(b), "jsonrpc+http://"+rpctest.FreeAddress(b)+"/shop/"
	p := configured(b.T, fmt.Sprintf("client = [{name = 'ops', keys = %q, admin = true}]\n", key)+
		endpointFor(old.URL(), "idempotent = ['model.*.search*']\ncredentials.pass_through = true")+
		methodTable("model.*.search_read", "compare", next.URL())+"credentials = {}"+
		methodTable("model.*.search", "compare", down)+"credentials = {}"+
		methodTable("model.party.party.*", "backend", next.URL())+methodTable("model.stock.*", "backend", down))
	p.restart() // which leaves a gap
	for _, method := range []string{"model.sale.sale.search_read", "model.sale.sale.search", "model.party.party.create", markup, "model.stock.move.do"} {
		rpctest.Do(b, "POST", p.url+"/b", xmlrpcCall(b.T, method, "a"), "Authorization: Bearer "+key, "Wait: 0",
			"Backend-Authorization: Basic c2hvcDpwYXNzd29yZA==", "User-Agent: Python-xmlrpc/3.11")
	}

	b.do(chromedp.Navigate(p.url + "/_/console/usage.html"))
	b.sees("#outage", "for admins")
	b.click("#outage a")
	b.sees("#sign-in", "An admin's key")
	b.keys("#sign-in input", key+"\r")
	for _, width := range []int64{1280, 360} {
		b.do(chromedp.EmulateViewport(width, 900))
		look := func(name string) {
			b.until("document.documentElement.scrollWidth <= innerWidth")
			b.screenshot(fmt.Sprint(name, "-", width))
		}
		b.sees("#endpoints", "model.party.party.*", next.URL(), "down", "Other methods")
		look("backends")

		b.click(`nav a[href="usage.html"]`)
		b.sees("#report", "may be missing", "ops as shop", "XML-RPC, Python-xmlrpc/3.11", markup, "/b to "+next.URL())
		look("usage")
		b.choose("#filter", "PARTY")
		b.sees("#rows", "model.party.party.create", "!model.sale")

		b.click(`nav a[href="compare.html"]`)
		b.sees("#report", "1 different", "another value", "1 failed")
		look("comparisons")
		b.click(`nav a[href="./"]`)
	}
	b.sees("#endpoints", "/b")
	b.do(chromedp.EmulateViewport(1280, 900))
}
