package rap

import "strings"

// route is a pattern in which :name stands for text up to a slash, and *name for the rest.
type route struct {
	index int
	host  string // Empty for every host.
	// literals has the text before, between and after the parameters.
	literals []string
	wildcard bool
}

func parseRoute(index int, host, pattern string) (route, bool) {
	r := route{index: index, host: host}
	if !strings.HasPrefix(pattern, "/") {
		return r, false
	}
	for {
		start := strings.IndexAny(pattern, ":*")
		if start < 0 {
			r.literals = append(r.literals, pattern)
			return r, true
		}
		r.literals = append(r.literals, pattern[:start])
		r.wildcard = pattern[start] == '*'
		var name string
		name, pattern = cutSegment(pattern[start+1:])
		if name == "" || r.wildcard && pattern != "" {
			return r, false
		}
	}
}

func cutSegment(path string) (segment, rest string) {
	if end := strings.IndexByte(path, '/'); end >= 0 {
		return path[:end], path[end:]
	}
	return path, ""
}

func (r route) match(host, path string) (values []string, ok bool) {
	path, ok = strings.CutPrefix(path, r.literals[0])
	if !ok || r.host != "" && r.host != host {
		return nil, false
	}
	for i, literal := range r.literals[1:] {
		value, rest := cutSegment(path)
		if r.wildcard && i == len(r.literals)-2 {
			value = path
			rest = ""
		}
		path, ok = strings.CutPrefix(rest, literal)
		if !ok {
			return nil, false
		}
		values = append(values, value)
	}
	return values, path == ""
}

func (e *encoder) route(host, path string) {
	index, values := e.peer.routeIndex(host, path)
	e.length(index)
	if index == 0 {
		e.string(path)
	}
	for _, value := range values {
		e.string(value)
	}
}

// route returns the path that a route field stands for.
func (d *decoder) route() string {
	index := d.length()
	if index == 0 {
		return d.string()
	}
	if index > len(d.own.routes) {
		d.failf("route %d was never set", index)
		return ""
	}
	var path strings.Builder
	for i, literal := range d.own.routes[index-1].literals {
		if i > 0 {
			path.WriteString(d.string())
		}
		path.WriteString(literal)
	}
	return path.String()
}
