package proxy

import (
	"cmp"
	"maps"
	"net/http"
	"net/http/httputil"
	"strings"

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

// replace leaves no field for an empty value.
func replace(header http.Header, name, value string) {
	header.Del(name)
	if value != "" {
		header.Set(name, value)
	}
}
