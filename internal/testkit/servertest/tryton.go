//go:build unix

package servertest

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/rpctest"
)

// Tryton is a shop on SQLite, which serves /shop/. Its one party, currency and company each have the id 1.
type Tryton struct {
	*Server
	// Address is HOST:PORT.
	Address  string
	database string
}

// trytonSetUp gives the shop what an order needs.
const trytonSetUp = `
import sys, xmlrpc.client
model = xmlrpc.client.ServerProxy(sys.argv[1]).model
model.party.party.create([{"name": "Shop"}], {})
model.currency.currency.create([{"name": "Euro", "code": "EUR", "symbol": "E"}], {})
model.company.company.create([{"party": 1, "currency": 1}], {})
model.res.user.write([1], {"companies": [("add", [1])], "company": 1}, {})
`

const trytonCount = `
import sqlite3, sys
print(*sqlite3.connect(sys.argv[1]).execute("SELECT count(*) FROM sale_sale WHERE reference = ?", sys.argv[2:]).fetchone())
`

const trytonList = `
import sqlite3, sys
for row in sqlite3.connect(sys.argv[1]).execute("SELECT reference, id FROM sale_sale"):
    print(*row, sep="\t")
`

// StartTryton installs one, which takes about twenty seconds.
func StartTryton(t testing.TB) *Tryton {
	needFile(t, "/usr/lib/python3/dist-packages/trytond/modules/sale", "Tryton, with its sale module")
	dir := tempDir(t)
	s := &Tryton{Address: rpctest.FreeAddress(t), database: rpctest.WriteFile(t, filepath.Join(dir, "shop.sqlite"), "")}
	settings := rpctest.WriteFile(t, filepath.Join(dir, "trytond.conf"),
		fmt.Sprintf("[database]\nuri = sqlite://\npath = %s\n[web]\nlisten = %s\n", dir, s.Address))

	install := command(t, "trytond-admin", "--config", settings, "--database", "shop",
		"--update", "sale", "--activate-dependencies", "--email", "nobody@example.invalid")
	install.Env = append(os.Environ(), "TRYTONPASSFILE="+rpctest.WriteFile(t, filepath.Join(dir, "password"), Password))
	output(t, install)
	s.Server = serve(t, "tcp", s.Address, command(t, "trytond", "--config", settings))
	output(t, command(t, "python3", "-c", trytonSetUp, fmt.Sprintf("http://%s:%s@%s/shop/", User, Password, s.Address)))
	return s
}

// Orders counts those with a reference, in the database.
func (s *Tryton) Orders(t testing.TB, reference string) int {
	t.Helper()
	n, err := strconv.Atoi(strings.TrimSpace(output(t, command(t, "python3", "-c", trytonCount, s.database, reference))))
	must(t, err)
	return n
}

// OrderIDs has the ids of all orders in the database, by their references.
func (s *Tryton) OrderIDs(t testing.TB) map[string][]string {
	t.Helper()
	return idsByKey(output(t, command(t, "python3", "-c", trytonList, s.database)))
}
