//go:build unix

package main

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/srgpd/srgpd/internal/testkit/outside"
	"github.com/srgpd/srgpd/internal/testkit/rpctest"
	"github.com/srgpd/srgpd/internal/testkit/servertest"
)

// shop is a real Tryton, behind a gateway whose settings are those that srgpd init prints.
type shop struct {
	*servertest.Tryton
	url string
}

func TestTryton(t *testing.T) {
	t.Parallel()
	s := shop{Tryton: servertest.StartTryton(t)}
	s.url = initialised(t, withLogin(s.Address)+"/shop/", "dialect = 'tryton'").url + "/shop/"
	t.Run("description", s.testDescription)
	t.Run("dedupe and a new session", s.testDedupe)
	t.Run("a new login", s.testNewLogin)
	t.Run("two orders", s.testTwoOrders)
	t.Run("a fault", s.testFault)
	t.Run("a slow 401", s.testSlowRefusal)
	t.Run("Perl", s.testPerl)
	t.Run("curl --anyauth", s.testAnyAuth)
	t.Run("verify", s.testVerifyTable)
	t.Run("JSON-RPC", s.testJSONRPC)
	t.Run("journey", s.testJourney)
	t.Run("kills", s.testKills)
}

// order is a new order's values.
func order(reference string) map[string]any {
	return map[string]any{"reference": reference, "party": 1, "company": 1, "currency": 1}
}

func createOrders(t *testing.T, orders ...map[string]any) string {
	return xmlrpcCall(t, "model.sale.sale.create", orders, map[string]any{"company": 1})
}

func sessionHeader(session string) string {
	return "Authorization: Session " + base64.StdEncoding.EncodeToString([]byte(session))
}

// login returns the header for a new session.
func (s shop) login(t *testing.T, user string) string {
	call := rpctest.Call("common.db.login", user, map[string]any{"password": servertest.Password})
	var answer struct{ Response [2]any }
	if err := json.Unmarshal([]byte(rpctest.Do(t, "POST", s.url, call, "Wait: 60").Expect(t, 200).Body), &answer); err != nil {
		t.Fatal(err)
	}
	return sessionHeader(fmt.Sprintf("%s:%v:%v", user, answer.Response[0], answer.Response[1]))
}

func (s shop) expectOrders(t *testing.T, reference string, want int) {
	t.Helper()
	if got := s.Orders(t, reference); got != want {
		t.Errorf("the database has %d orders called %q, and should have %d", got, reference, want)
	}
}

func (s shop) testDescription(t *testing.T) {
	rpctest.Do(t, "GET", s.url, "", basicLogin).Expect(t, 200, `name="model.sale.sale.create"`)
	initialised(t, "http://"+s.Address+"/shop/", "dialect = 'tryton'", "credentials.pass_through = true")
}

func (s shop) testDedupe(t *testing.T) {
	create := createOrders(t, order("")) // which the selector cannot name
	first := rpctest.Do(t, "POST", s.url, create, s.login(t, "admin")).Expect(t, 200, "Reference: dedupe:", "!fault")
	rpctest.Do(t, "POST", s.url, create, s.login(t, "admin")).Expect(t, 200, first.Body)
	s.expectOrders(t, "", 1)
}

func (s shop) testNewLogin(t *testing.T) {
	create, session := createOrders(t, order("WEB-1")), s.login(t, "admin")
	first := rpctest.Do(t, "POST", s.url, create, session).Expect(t, 200, "Reference: model.sale.sale.create:WEB-1\n", "!fault")
	rpctest.Do(t, "POST", s.url, xmlrpcCall(t, "common.db.logout"), session).Expect(t, 200, "!fault")
	rpctest.Do(t, "POST", s.url, create, s.login(t, "admin")).Expect(t, 200, first.Body)
	rpctest.Do(t, "POST", s.url, create, sessionHeader("admin:1:wrong")).Expect(t, 401, "!<int>")

	// Tryton takes any login in a session's header, so long as the id and the key agree.
	clerk := []any{map[string]any{"login": "clerk", "name": "Clerk", "password": servertest.Password}}
	rpctest.Do(t, "POST", s.url, xmlrpcCall(t, "model.res.user.create", clerk, map[string]any{}), basicLogin).Expect(t, 200, "!fault")
	clerks, _ := base64.StdEncoding.DecodeString(strings.TrimPrefix(s.login(t, "clerk"), sessionHeader("")))
	renamed := sessionHeader(strings.Replace(string(clerks), "clerk", "admin", 1))
	rpctest.Do(t, "POST", s.url, xmlrpcCall(t, "model.res.user.get_preferences", true, map[string]any{}), renamed).Expect(t, 200, "!fault")
	rpctest.Do(t, "POST", s.url, create, renamed).Expect(t, 403)
	s.expectOrders(t, "WEB-1", 1)
}

func (s shop) testTwoOrders(t *testing.T) {
	for range 2 {
		rpctest.Do(t, "POST", s.url, createOrders(t, order("WEB-2"), order("WEB-3")), basicLogin).
			Expect(t, 200, "Reference: model.sale.sale.create:WEB-2,WEB-3\n", "!fault")
	}
	rpctest.Do(t, "POST", s.url, createOrders(t, order("WEB-3"), order("WEB-2")), basicLogin).Expect(t, 400, "other parameters")
	s.expectOrders(t, "WEB-2", 1)
	s.expectOrders(t, "WEB-3", 1)
}

func (s shop) testFault(t *testing.T) {
	lacking := order("WEB-4")
	delete(lacking, "party")
	rpctest.Do(t, "POST", s.url, createOrders(t, lacking), basicLogin).Expect(t, 200, "faultCode", "<int>1</int>")
	s.expectOrders(t, "WEB-4", 0)
	rpctest.Do(t, "POST", s.url, createOrders(t, order("WEB-4")), basicLogin).Expect(t, 200, "!fault")
	s.expectOrders(t, "WEB-4", 1)
}

// With no refusal_time every refusal is slow, as Tryton's can be after a wrong password.
func (s shop) testSlowRefusal(t *testing.T) {
	url := configured(t, fmt.Sprintf(`[[endpoint]]
path = "/shop"
backend = "xmlrpc+http://%s/shop/"
dialect = "tryton"
refusal_time = 0
credentials.pass_through = true`, s.Address)).url + "/shop/"
	create := createOrders(t, order("WEB-5"))
	rpctest.Do(t, "POST", url, create, "Reference: r", sessionHeader("admin:1:wrong")).Expect(t, 401, "Call-State: undelivered")
	rpctest.Do(t, "POST", url, create, "Reference: r", s.login(t, "admin")).Expect(t, 200, "!fault")
	s.expectOrders(t, "WEB-5", 1)
}

// Perl's client sends its password only after a 401.
func (s shop) testPerl(t *testing.T) {
	const script = `
my ($url, $user, $password) = @ARGV;
my $client = RPC::XML::Client->new($url);
$client->credentials("Tryton", $user, $password);
$client->request->header(Reference => "perl");
my $order = {reference => "WEB-6", party => 1, company => 1, currency => 1};
my $answer = $client->send_request("model.sale.sale.create", [$order], {company => 1});
die $answer unless ref $answer;
print "order @{$answer->value}";
`
	if _, err := output(t, "perl", "-MRPC::XML::Client", "-e", "1"); err != nil {
		outside.Missing(t, "Perl's RPC::XML")
	}
	s.expectOneOrder(t, "WEB-6", "order ", func() string {
		printed, _ := output(t, "perl", "-MRPC::XML::Client", "-e", script, s.url, servertest.User, servertest.Password)
		return printed
	})
}

func (s shop) testAnyAuth(t *testing.T) {
	s.expectOneOrder(t, "WEB-7", "<array>", func() string {
		return curl(t, s.url, createOrders(t, order("WEB-7")), "--anyauth", "--header", "Reference: curl")
	})
	s.expectOneOrder(t, "WEB-8", "<array>", func() string { return curl(t, s.url, createOrders(t, order("WEB-8")), "--anyauth") })
}

// expectOneOrder runs a client twice. It must print the same both times, with success in that.
func (s shop) expectOneOrder(t *testing.T, reference, success string, client func() string) {
	t.Helper()
	if first, second := client(), client(); first != second || !strings.Contains(first, success) {
		t.Errorf("%s\nand then: %s", first, second)
	}
	s.expectOrders(t, reference, 1)
}
