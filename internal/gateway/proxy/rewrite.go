package proxy

import (
	"cmp"
	"maps"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"

	"github.com/srgpd/srgpd/internal/gateway/httpio"
	"github.com/srgpd/srgpd/internal/protocol/access"
)

// rewriteURL moves a request from below the proxy's path to below its target.
func (p *Proxy) rewriteURL(r *httputil.ProxyRequest) {
	out := r.Out.URL
	out.Path = strings.TrimPrefix(out.Path, p.base())
	out.RawPath = strings.TrimPrefix(out.RawPath, p.base())
	nothingBelow := out.Path == ""
	r.SetURL(p.Target)
	if nothingBelow && p.Target.Path != "" { // SetURL has added a slash
		out.Path = p.Target.Path
		out.RawPath = p.Target.RawPath
	}

	// ReverseProxy drops what it cannot parse of a query, and nothing here reads one.
	out.RawQuery = p.Target.RawQuery
	if query := r.In.URL.RawQuery; query != "" {
		out.RawQuery = strings.TrimPrefix(out.RawQuery+"&", "&") + query
	}
}

// rewriteHeader says who is calling, and keeps the gateway's keys from the upstream.
func (p *Proxy) rewriteHeader(r *httputil.ProxyRequest, caller access.Caller) {
	header := r.Out.Header
	// CGI gives X_Forwarded_User and X-Forwarded-User one name.
	maps.DeleteFunc(header, func(name string, _ []string) bool {
		asCGI := strings.ToLower(strings.ReplaceAll(name, "_", "-"))
		return strings.Contains(name, "_") && strings.HasPrefix(asCGI, "x-forwarded-")
	})
	r.SetXForwarded()
	if p.KeepHost {
		r.Out.Host = r.In.Host
	}

	authorization := cmp.Or(p.Authorization, header.Get("Backend-Authorization"))
	if !caller.ByKey {
		authorization = cmp.Or(authorization, header.Get("Authorization"))
	}
	header.Del("Backend-Authorization")
	replace(header, "Authorization", authorization)
	replace(header, "X-Forwarded-Prefix", p.base())
	replace(header, "X-Forwarded-User", caller.Name)
}

// sandbox runs no script, since one could read the console's key, or act with the rights of an operator
// who had opened the page. The page keeps its origin, without which a browser would not send its login.
const sandbox = "sandbox allow-same-origin allow-forms allow-popups allow-downloads"

// rewriteResponse fits the header of an upstream's answer for a browser.
func (p *Proxy) rewriteResponse(header http.Header, x *httpio.Exchange) {
	if !p.Scripts {
		header.Add("Content-Security-Policy", sandbox) // the upstream's own policies apply as well
	}
	if location := header.Get("Location"); location != "" && x.IsNavigation() {
		header.Set("Location", p.rewriteLocation(location, x.R.Host))
	}
}

// rewriteLocation moves a redirect from below the proxy's target to below its path. host is the gateway's.
func (p *Proxy) rewriteLocation(location, host string) string {
	to, err := url.Parse(location)
	if err != nil || to.Host != "" && to.Host != p.Target.Host && to.Host != host {
		return location
	}
	path := to.EscapedPath()
	knowsPrefix := to.Host != p.Target.Host && isBelow(path, p.base()) // from X-Forwarded-Prefix
	targetBase := strings.TrimSuffix(p.Target.EscapedPath(), "/")
	if knowsPrefix || !strings.HasPrefix(path, "/") || !isBelow(path, targetBase) {
		return location
	}
	// One slash first, since two would name a host.
	moved := "/" + strings.TrimLeft(p.base()+strings.TrimPrefix(path, targetBase), "/")
	rest := url.URL{RawQuery: to.RawQuery, Fragment: to.Fragment, RawFragment: to.RawFragment}
	return moved + rest.String()
}

func isBelow(path, base string) bool { return strings.HasPrefix(path+"/", base+"/") }

// replace leaves no field for an empty value.
func replace(header http.Header, name, value string) {
	header.Del(name)
	if value != "" {
		header.Set(name, value)
	}
}
