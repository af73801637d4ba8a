package upkeep

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/srgpd/srgpd/internal/core/store"
)

// ErrLoss refuses to save a store that would have forgotten calls.
var ErrLoss = errors.New("some calls are lost, and a repeat of one would run again")

// Checkup is what [Check] has found.
type Checkup struct {
	Tally
	// Findings counts the lines that were written, and Losses those of them that may have cost calls.
	Findings, Losses int
}

// CheckOptions say what to do with the part of a store that can be read.
type CheckOptions struct {
	// Save is a file for a backup of it, if one is wanted.
	Save string
	// AcceptLoss has it saved even if calls are lost.
	AcceptLoss bool
}

// Check reads all of a store, changes nothing, and writes a line for each piece of damage.
func Check(ctx context.Context, place store.Place, options CheckOptions, out io.Writer) (Checkup, error) {
	from := &salvaged{Place: place, out: out, acceptLoss: options.AcceptLoss || options.Save == ""}
	var err error
	if options.Save != "" {
		from.Tally, err = BackupTo(ctx, from, options.Save)
	} else {
		err = from.Export(ctx, from.addAll)
	}
	return from.Checkup, err
}

// salvaged is a place whose Export goes on past damage.
type salvaged struct {
	store.Place
	Checkup
	out        io.Writer
	acceptLoss bool
}

func (s *salvaged) Export(ctx context.Context, read func(store.Contents) error) error {
	err := s.Salvage(ctx, s.report, read)
	if err == nil && s.Losses > 0 && !s.acceptLoss {
		return ErrLoss
	}
	return err
}

func (s *salvaged) report(damage store.Damage) {
	s.Findings++
	label := "damaged"
	if damage.Lost {
		s.Losses++
		label = "LOST"
	}
	fmt.Fprintf(s.out, "%s: %s\n", label, damage.What)
}
