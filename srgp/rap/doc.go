// Package rap speaks the REST Aggregation Protocol, which carries up to 8,191
// HTTP exchanges at once over one connection, at little cost to the upstream.
//
// A gateway uses [Transport], a [net/http.RoundTripper]. An upstream uses
// [Server], which serves any [net/http.Handler]. RAP has no authentication or
// encryption of its own: give both ends TLS connections, or a private network.
package rap
