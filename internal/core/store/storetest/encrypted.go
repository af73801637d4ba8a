package storetest

import (
	"testing"

	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/keyring"
)

// RunEncrypted runs the tests of [Run] that read or write something in each way, on places that have a key.
func RunEncrypted(t *testing.T, database func(*testing.T, *keyring.Ring) store.Place) {
	keys, err := keyring.Parse([]string{keyring.NewSecret()})
	if err != nil {
		t.Fatal(err)
	}
	for name, test := range map[string]func(*suite){
		"a record comes back whole": testRecordComesBackWhole,
		"claim order":               testClaimOrder,
		"the outbox":                testOutbox,
		"an owed result is kept":    testOwedResultIsKept,
		"listing":                   testListing,
		"updates of a document":     testDocumentUpdates,
		"sessions":                  testSessions,
		"newer fields are kept":     testNewerFieldsAreKept,
		"a corrected settlement":    testCorrectedSettlement,
		"reading a request":         testGetWithRequest,
		"watch":                     testWatch,
		"paces":                     testPaces,
		"a copy holds everything":   testCopy,
		"compaction":                testCompaction,
	} {
		t.Run(name, func(t *testing.T) {
			test(newSuite(t, func(t *testing.T) store.Place { return database(t, keys) }))
		})
	}
}
