package sartra

import (
	"fmt"
	"strings"
	"testing"
)

func TestManyListsMayLinkToTheSameResources(t *testing.T) {
	lists := func(count, users int) (*site, *Batch) {
		s, b, links := &site{texts: map[string]string{}}, new(Batch), make([]string, users)
		for i := range links {
			links[i], s.texts[fmt.Sprint("/slow/", i)] = fmt.Sprintf(`"/slow/%d"`, i), "{}"
		}
		for i := range count {
			s.texts[fmt.Sprint("/list/", i)] = "[" + strings.Join(links, ",") + "]"
			b.Get(fmt.Sprint("/list/", i), Rule{Path: "[]"})
		}
		return s, b
	}
	for _, size := range [][2]int{{200, 600}, {10_000, 1}} {
		s, b := lists(size[0], size[1])
		if results := send(t, s, Limits{}, b); len(results) != size[0]+size[1] || strings.Contains(summary(results), " 507 links") {
			t.Errorf("%v gave %d parts", size, len(results))
		}
	}
	s, b := lists(visitsEach+1, 1)
	if got := summary(send(t, s, Limits{Resources: 1}, b)); !strings.HasSuffix(got, "/slow/0 200; /slow/0 507 links") {
		t.Error(got)
	}
}
