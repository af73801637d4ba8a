package usage

import (
	"encoding/json"
	"slices"
	"strings"
	"time"
)

// Callers choose their methods' names, their users' and their user agents, so all of those are bounded.
const (
	// maxCallers bounds the rows that name a caller, and maxMethods those that then name only a method.
	maxCallers = 4000
	maxMethods = 1000
	maxAgents  = 3
	agentSize  = 120
)

// Key says who called what. Client and User are empty where they are not known.
type Key struct {
	Endpoint string `json:"endpoint"`
	Method   string `json:"method,omitempty"`
	Client   string `json:"client,omitempty"`
	User     string `json:"user,omitempty"`
	Format   string `json:"format,omitempty"`
	// Unlisted marks the calls of callers that found no room: a method's, or with no Method an endpoint's.
	Unlisted bool `json:"unlisted,omitempty"`
}

// clone keeps nothing of a request, which a name may be a part of.
func (k Key) clone() Key {
	k.Method = strings.Clone(k.Method)
	k.User = strings.Clone(k.User)
	return k
}

// Counts are what is known of a Key's calls.
type Counts struct {
	// Calls includes repeats, and those that the gateway Refused.
	Calls   int64 `json:"calls"`
	Refused int64 `json:"refused"`
	// Faults were the backend's answers. Failed calls ended unknown or undelivered.
	Faults int64     `json:"faults"`
	Failed int64     `json:"failed"`
	First  time.Time `json:"first,omitzero"`
	Last   time.Time `json:"last,omitzero"`
	// Agents are the latest user agents, oldest first. MoreAgents says that there have been others.
	Agents     []string `json:"agents,omitempty"`
	MoreAgents bool     `json:"more_agents,omitempty"`
}

func (c *Counts) seen(at time.Time) {
	if at.IsZero() {
		return
	}
	if c.First.IsZero() || at.Before(c.First) {
		c.First = at
	}
	if at.After(c.Last) {
		c.Last = at
	}
}

func (c *Counts) addAgent(agent string) {
	if agent == "" || slices.Contains(c.Agents, agent) {
		return
	}
	if len(c.Agents) == maxAgents {
		c.Agents = slices.Delete(c.Agents, 0, 1)
		c.MoreAgents = true
	}
	c.Agents = append(c.Agents, strings.Clone(agent))
}

// entry is a row as it is stored.
type entry struct {
	Key
	Counts
	// LogTime is the sum of the logarithms of the times of Timed calls, in microseconds.
	Timed   int64   `json:"timed,omitempty"`
	LogTime float64 `json:"log_time,omitempty"`
}

func (e *entry) add(other *entry) {
	e.Calls += other.Calls
	e.Refused += other.Refused
	e.Faults += other.Faults
	e.Failed += other.Failed
	e.Timed += other.Timed
	e.LogTime += other.LogTime
	e.seen(other.First)
	e.seen(other.Last)
	e.MoreAgents = e.MoreAgents || other.MoreAgents
	for _, agent := range other.Agents {
		e.addAgent(agent)
	}
}

// table is a [totals.Table]. No row is dropped to make room, since a rare caller is the one that is looked for.
type table struct {
	byKey map[Key]*entry
	// entries are in the order of their coming, which decides who finds room.
	entries          []*entry
	callers, methods int
}

// find returns the most exact row that a key has, or has room for.
func (t *table) find(key Key) *entry {
	if e := t.byKey[key]; e != nil {
		return e
	}
	switch {
	case !key.Unlisted && t.callers >= maxCallers:
		return t.find(Key{Endpoint: key.Endpoint, Method: key.Method, Unlisted: true})
	case !key.Unlisted:
		t.callers++
	case key.Method != "" && t.methods >= maxMethods:
		return t.find(Key{Endpoint: key.Endpoint, Unlisted: true})
	case key.Method != "":
		t.methods++
	}
	if t.byKey == nil {
		t.byKey = map[Key]*entry{}
	}
	e := &entry{Key: key.clone()}
	t.byKey[e.Key] = e
	t.entries = append(t.entries, e)
	return e
}

// Add implements [totals.Table].
func (t *table) Add(other *table) {
	for _, e := range other.entries {
		t.find(e.Key).add(e)
	}
}

func (t *table) MarshalJSON() ([]byte, error) { return json.Marshal(t.entries) }

func (t *table) UnmarshalJSON(text []byte) error {
	var entries []entry
	err := json.Unmarshal(text, &entries)
	for i := range entries {
		t.find(entries[i].Key).add(&entries[i])
	}
	return err
}
