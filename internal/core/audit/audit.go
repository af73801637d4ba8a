// Package audit keeps a record, in the store and in the log, of what operators have done.
package audit

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log/slog"
	"os/user"
	"time"

	"github.com/srgpd/srgpd/internal/core/store"
)

const (
	prefix    = "audit/"
	retention = 400 * 24 * time.Hour
)

// Entry is one action.
type Entry struct {
	At time.Time `json:"at"`
	// By is a client, or a user of the machine, and From a request's address.
	By     string `json:"by,omitempty"`
	From   string `json:"from,omitempty"`
	Action string `json:"action"`
	// These say what it was done to.
	Endpoint  string `json:"endpoint,omitempty"`
	Client    string `json:"client,omitempty"`
	Reference string `json:"reference,omitempty"`
	Note      string `json:"note,omitempty"`
}

// Local is an action of whoever runs this process.
func Local(action, note string) Entry {
	entry := Entry{At: time.Now(), Action: action, Note: note}
	if u, err := user.Current(); err == nil {
		entry.By = u.Username
	}
	return entry
}

// Document is the entry as a store keeps it, under a name that sorts by time.
func (e Entry) Document() *store.Document {
	e.At = e.At.UTC()
	body, _ := json.Marshal(e) // which has only texts and a time
	name := fmt.Sprintf("%s%020d%s", prefix, e.At.UnixNano(), rand.Text()[:8])
	return &store.Document{Name: name, Body: body, Keep: e.At.Add(retention)}
}

// Trail is a store's entries.
type Trail struct {
	Store store.Documents
	Log   *slog.Logger
}

// Record is for an action that has been taken, and so cannot fail: the log has it in any case.
func (t Trail) Record(e Entry) {
	t.Log.Warn("an operator acted", "action", e.Action, "by", e.By, "from", e.From,
		"endpoint", e.Endpoint, "client", e.Client, "reference", e.Reference)
	d := e.Document()
	if err := t.Store.PutDocument(context.Background(), d.Name, d.Body, d.Keep); err != nil {
		t.Log.Error("the action is missing from the audit log", "error", err)
	}
}

// Entries returns them all, oldest first.
func (t Trail) Entries(ctx context.Context) ([]json.RawMessage, error) {
	documents, err := t.Store.Documents(ctx, prefix)
	entries := make([]json.RawMessage, len(documents))
	for i, document := range documents {
		entries[i] = document
	}
	return entries, err
}
