//go:build linux

// Command bench runs srgpd on loopback, checks its answers, and prints a table of
// medians. It sets srgpd beside its peers, or with -baseline beside an older build
// of itself. docs/performance.md has the method.
package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"time"
)

var (
	only     = flag.String("run", "", "run only the groups that match this `regexp`")
	rounds   = flag.Int("rounds", 0, "how often each side is measured, in turn (default 5, or 41 with -baseline)")
	period   = flag.Duration("time", 0, "how long each measurement lasts (default 2s, or 500ms with -baseline)")
	scale    = flag.Float64("scale", 1, "multiply the sizes of the large stores and replies by this")
	profile  = flag.String("profile", "", "write srgpd's CPU profiles to this `directory`")
	restate  = flag.String("restate", "", "the `path` of restate-server")
	program  = flag.String("srgpd", "", "measure the srgpd at this `path`, and not the one in this program")
	baseline = flag.String("baseline", "", "compare -srgpd with the older srgpd at this `path`, and not with peers")
	keep     = flag.String("keep", "", "keep the slope's largest store in this `directory`, and use one that is there")
	soakTime = flag.Duration("soak", 20*time.Minute, "how long the soak lasts")
	soakRate = flag.Int("soak.rate", 500, "how many calls a second the soak makes on bbolt; PostgreSQL gets a fifth")
)

// group is some experiments that share their servers.
type group struct {
	name  string
	setUp func(*lab) []experiment
	// peersOnly is for a group that has nothing to say of two builds of the daemon.
	peersOnly bool
	// long is for one that is run only if -run chooses it.
	long bool
}

var groups = []group{
	{name: "codecs", setUp: setUpCodecs, peersOnly: true},
	{name: "proxy", setUp: setUpProxy},
	{name: "safeguards", setUp: setUpSafeguards, peersOnly: true},
	{name: "slow-sync", setUp: setUpSlowDisk, peersOnly: true},
	{name: "slots", setUp: setUpFewSlots},
	{name: "latency", setUp: setUpLatency},
	{name: "replays", setUp: setUpReplays},
	{name: "remembered", setUp: setUpRemembered},
	{name: "disk", setUp: setUpDisk, peersOnly: true},
	{name: "slope", setUp: setUpSlope, peersOnly: true, long: true},
	{name: "soak", setUp: setUpSoak, peersOnly: true, long: true},
	{name: "queue", setUp: setUpQueues},
	{name: "lines", setUp: setUpLines, peersOnly: true},
	{name: "shared-lines", setUp: setUpSharedLines, peersOnly: true},
	{name: "reply", setUp: setUpReplies},
	{name: "river", setUp: setUpRiver},
	{name: "restate", setUp: setUpRestate, peersOnly: true},
}

func main() {
	log.SetFlags(0)
	if len(os.Args) > 1 && roles[os.Args[1]] != nil {
		log.Fatal(roles[os.Args[1]](os.Args[2], os.Args[3:]))
	}
	if err := parseFlags(); err != nil {
		log.Fatal(err)
	}
	wanted, err := regexp.Compile(*only)
	if err != nil {
		log.Fatal(err)
	}

	heading := peersHeading
	compare := compareWithPeers
	if *baseline != "" {
		heading = buildsHeading
		compare = compareBuilds
	}
	fmt.Println(heading)
	failed := false
	for _, g := range groups {
		if !wanted.MatchString(g.name) || g.long && *only == "" {
			continue
		}
		if err := catch(func() { compare(g) }); err != nil {
			log.Printf("%s: %v", g.name, err)
			failed = true
		}
	}
	if failed {
		os.Exit(1)
	}
}

func parseFlags() error {
	flag.Parse()
	switch {
	case *rounds < 0 || *period < 0:
		return errors.New("-rounds and -time cannot be negative")
	case *soakTime < minSoak || *soakRate < postgresShare:
		return fmt.Errorf("-soak must be at least %v, and -soak.rate at least %d", minSoak, postgresShare)
	case *baseline != "" && *program == "":
		return errors.New("-baseline needs -srgpd, so that both sides are built alike")
	case *profile != "" && *program != "":
		return errors.New("-profile works only on the srgpd in this program: leave out -srgpd")
	}
	if *baseline != "" {
		// Many short rounds, since a busy machine changes less between two short ones.
		*rounds = cmp.Or(*rounds, 41)
		*period = cmp.Or(*period, 500*time.Millisecond)
	}
	*rounds = cmp.Or(*rounds, 5)
	*period = cmp.Or(*period, 2*time.Second)
	return nil
}
