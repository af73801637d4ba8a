//go:build linux

// Command bench runs srgpd beside its peers on loopback, checks their answers, and
// prints a table of medians. docs/performance.md has the method.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"regexp"
	"time"
)

var (
	only    = flag.String("run", "", "run only the groups that match this `regexp`")
	rounds  = flag.Int("rounds", 5, "how often each side is measured, in turn")
	period  = flag.Duration("time", 2*time.Second, "how long each measurement lasts")
	scale   = flag.Float64("scale", 1, "multiply the sizes of the large stores and replies by this")
	profile = flag.String("profile", "", "write srgpd's CPU profiles to this `directory`")
	restate = flag.String("restate", "", "the `path` of restate-server")
)

var groups = []struct {
	name string
	run  func(*lab)
}{
	{"codecs", compareCodecs}, {"proxy", compareProxy}, {"latency", compareLatency}, {"replays", compareReplays},
	{"remembered", compareRemembered}, {"queue", compareQueues}, {"reply", compareReplies}, {"river", compareRiver}, {"restate", compareRestate},
}

func main() {
	log.SetFlags(0)
	if len(os.Args) > 1 && roles[os.Args[1]] != nil {
		log.Fatal(roles[os.Args[1]](os.Args[2], os.Args[3:]))
	}
	flag.Parse()
	wanted, err := regexp.Compile(*only)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("| work | beside | srgpd | peer | ratio (least to most) | aim |\n|---|---|---|---|---|---|")
	failed := false
	for _, group := range groups {
		if !wanted.MatchString(group.name) {
			continue
		}
		if err := inLab(group.run); err != nil {
			log.Printf("%s: %v", group.name, err)
			failed = true
		}
	}
	if failed {
		os.Exit(1)
	}
}
