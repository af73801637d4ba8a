package daemon

import (
	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/app/upkeep"
	"github.com/srgpd/srgpd/internal/core/store"
	"github.com/srgpd/srgpd/internal/core/store/bolt"
	"github.com/srgpd/srgpd/internal/core/store/handover"
	"github.com/srgpd/srgpd/internal/core/store/postgres"
)

// openStore opens a directory in such a way that it can be handed over. Nodes share a database as it is.
func (d *daemon) openStore(c *config.Config) (err error) {
	if database, ok := c.Place.(*postgres.Database); ok {
		database.LogTo(d.log)
	}
	dir, ok := c.Place.(bolt.Dir)
	if !ok {
		d.store, err = c.Place.Open()
		return err
	}
	if !dir.HasStore() {
		d.log.Info(store.MakingNew, "data", dir.String())
	}
	open := func() (file *bolt.Store, closing func(), _ error) {
		opened, err := dir.Open()
		if err != nil {
			return nil, nil, err
		}
		file = opened.(*bolt.Store)
		file.LogTo(d.log)
		return file, upkeep.OfferBackups(file, c.Data, d.log), nil
	}
	d.file, err = handover.Open(handover.Config{Dir: c.Data, Log: d.log, Open: open})
	d.store = d.file
	return err
}
