package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/app/upkeep"
	"github.com/srgpd/srgpd/internal/base/units"
	"github.com/srgpd/srgpd/internal/core/store"
)

// storeFlags say which store a command is about.
type storeFlags struct {
	Config string  `help:"Read settings from this TOML file." placeholder:"FILE"`
	Data   *string `help:"The store's directory." placeholder:"srgpd-data"`
	Store  *string `help:"A PostgreSQL database, to be the store in place of a directory." placeholder:"postgres://…"`
}

func (s storeFlags) place() (store.Place, error) {
	c, err := config.Load(config.Sources{
		File: s.Config, Getenv: os.Getenv, Flags: given(map[string]*string{"data": s.Data, "store": s.Store}), StoreOnly: true,
	})
	if err != nil {
		return nil, err
	}
	return c.Place, nil
}

type backupCommand struct {
	File  string     `arg:"" help:"Where to write it, or - for standard output."`
	Store storeFlags `embed:""`
}

func (b backupCommand) Run(ctx context.Context) error {
	from, err := b.Store.place()
	if err != nil {
		return err
	}
	var tally upkeep.Tally
	if b.File == "-" {
		tally, err = upkeep.Backup(ctx, from, os.Stdout)
	} else {
		tally, err = upkeep.BackupTo(ctx, from, b.File)
	}
	if err != nil {
		return err
	}
	fmt.Fprintf(os.Stderr, "Backed up %s. Calls: %d, unfinished: %d.\n", from, tally.Calls, tally.Unfinished)
	if tally.Encrypted {
		fmt.Fprintln(os.Stderr, "The backup is encrypted.")
	} else {
		fmt.Fprintln(os.Stderr, "The backup is compressed, and not encrypted.")
	}
	return nil
}

type restoreCommand struct {
	File      string     `arg:"" help:"The backup, or - for standard input."`
	Store     storeFlags `embed:""`
	RunQueued bool       `help:"Run the calls that were queued in the backup. Those that have run since will run twice."`
}

func (r restoreCommand) Run(ctx context.Context) error {
	to, err := r.Store.place()
	if err != nil {
		return err
	}
	var backup io.ReadCloser = os.Stdin
	if r.File != "-" {
		backup, err = os.Open(r.File)
		if err != nil {
			return err
		}
	}
	defer backup.Close()
	tally, taken, err := upkeep.Restore(ctx, backup, to, r.RunQueued)
	if err != nil {
		return fmt.Errorf("%s was not restored: %w", r.File, err)
	}
	fmt.Printf("Restored %s as it was at %s. Calls: %d.\n", to, taken.UTC().Format(time.RFC3339), tally.Calls)
	fmt.Println("A call first made after that is not remembered, and a repeat of it would run again.")
	reportDoubts(tally)
	return nil
}

func reportDoubts(tally upkeep.Tally) {
	if tally.Doubted > 0 {
		fmt.Printf("Unfinished calls that may have run since, and are now unknown: %d. See srgpd calls --attention.\n",
			tally.Doubted)
	}
}

type migrateCommand struct {
	From   string `arg:"" help:"A data directory, or postgres://…, that no daemon is using."`
	To     string `arg:"" help:"Another, which has no calls."`
	Again  bool   `help:"Use a source that has been migrated before. The calls made since then are forgotten."`
	Config string `help:"Take the encryption keys from this TOML file." placeholder:"FILE"`
}

func (m migrateCommand) Run(ctx context.Context) error {
	c, err := config.Load(config.Sources{File: m.Config, Getenv: os.Getenv, KeysOnly: true})
	if err != nil {
		return err
	}
	from, err := config.ParsePlace(m.From, c.Encryption.Ring, os.Getenv)
	if err != nil {
		return fmt.Errorf("the source: %w", err)
	}
	to, err := config.ParsePlace(m.To, c.Encryption.Ring, os.Getenv)
	if err != nil {
		return fmt.Errorf("the target: %w", err)
	}
	tally, err := upkeep.Migrate(ctx, from, to, m.Again)
	if err != nil {
		return err
	}
	fmt.Printf("Migrated to %s. Calls: %d, unfinished: %d.\n", to, tally.Calls, tally.Unfinished)
	fmt.Printf("%s is kept, and can no longer be served.\n", from)
	reportDoubts(tally)
	return nil
}

type compactCommand struct {
	Store storeFlags `embed:""`
}

func (c compactCommand) Run() error {
	place, err := c.Store.place()
	if err != nil {
		return err
	}
	before, after, err := place.Compact(context.Background())
	if err != nil {
		return err
	}
	fmt.Printf("Compacted %s from %v to %v.\n", place, units.Size(before), units.Size(after))
	if keys := place.Keyring(); keys != nil {
		reportOneKey(keys)
	}
	return nil
}
