package daemon_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/app/daemon"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

func initFile(t *testing.T, backend string) string {
	var file strings.Builder
	if err := daemon.Init(t.Context(), daemon.InitOptions{Backend: backend}, &file, io.Discard); err != nil {
		t.Fatal(err)
	}
	return file.String()
}

// listing starts a server that answers every call with the names of some methods, and so has no multicall.
func listing(t *testing.T, methods int) *rpctest.Receiver {
	var names strings.Builder
	for i := range methods {
		fmt.Fprintf(&names, "<value>method%d</value>", i)
	}
	return rpctest.NewReceiver(t, func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, xmlrpcReply("<array><data>"+names.String()+"</data></array>"))
	})
}

func TestInitListsMethodsOnlyIfTheyAreFew(t *testing.T) {
	if file := initFile(t, listing(t, 3).URL); !strings.Contains(file, "\n#   method2") {
		t.Errorf("of three methods:\n%s", file)
	}
	server := listing(t, 4000)
	if file := initFile(t, server.URL); strings.Contains(file, "method2") || !strings.Contains(file, "4000 methods") || len(server.Got) != 1 {
		t.Errorf("after %d requests:\n%.3000s", len(server.Got), file)
	}
}

func TestInitWritesNoCheckThatPassesWithoutCredentials(t *testing.T) {
	url := strings.Replace(listing(t, 0).URL, "//", "//me:hunter2@", 1)
	file := initFile(t, url+"/lib/exe/xmlrpc.php")
	if !strings.Contains(file, "\ncredentials.pass_through = true\n") || strings.Contains(file, "\ncredentials.check") || strings.Contains(file, "hunter2") {
		t.Error(file)
	}
}

func TestThousandsOfMethodsAreDescribedByName(t *testing.T) {
	server := listing(t, 4000)
	g := start(t, "", fmt.Sprintf("[[endpoint]]\npath = '/many'\nbackend = 'xmlrpc+%s'", server.URL))
	g.do("GET", "/many", "").is(200, `name="method3999"`)
	if len(server.Got) != 1 {
		t.Errorf("the server was asked %d times", len(server.Got))
	}
}
