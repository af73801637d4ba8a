package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/srgpd/srgpd/internal/app/upkeep"
)

type fsckCommand struct {
	Store      storeFlags `embed:""`
	Save       string     `help:"Write all that can be saved to this file, as a backup." placeholder:"FILE"`
	AcceptLoss bool       `help:"Save it even if calls are lost. A repeat of one of those will run again."`
}

func (f fsckCommand) Run(ctx context.Context) error {
	if f.AcceptLoss && f.Save == "" {
		return errors.New("--accept-loss needs --save FILE")
	}
	if f.Save == "-" {
		return errors.New("--save needs a file, since the findings go to standard output")
	}
	place, err := f.Store.place()
	if err != nil {
		return err
	}
	found, err := upkeep.Check(ctx, place, upkeep.CheckOptions{Save: f.Save, AcceptLoss: f.AcceptLoss}, os.Stdout)
	if errors.Is(err, upkeep.ErrLoss) {
		return fmt.Errorf("%s was not written: %w. Stop their callers from retrying, and add --accept-loss",
			f.Save, upkeep.ErrLoss)
	}
	if err != nil {
		return err
	}
	fmt.Printf("Checked %s. Calls: %d, unfinished: %d. Findings: %d.\n", place, found.Calls, found.Unfinished, found.Findings)
	reportKeys(place.Keyring())
	switch {
	case f.Save != "":
		fmt.Printf("Saved to %s. Fill an empty store from it with srgpd restore.\n", f.Save)
		fmt.Println("If no daemon is serving this store, and none will, --run-queued is safe there.")
	case found.Findings > 0:
		return errors.New("the store is damaged, and has not been changed: save the rest with srgpd fsck --save FILE")
	}
	return nil
}
