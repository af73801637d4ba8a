package daemon

import (
	"io"
	"log/slog"
	"os"

	"github.com/srgpd/srgpd/internal/app/config"
	"github.com/srgpd/srgpd/internal/base/logbuffer"
)

// openLog sets the daemon's log, and returns what passes on its last lines.
func (d *daemon) openLog(c *config.Config, logs io.Writer) (flush func()) {
	if !canStall(logs) {
		d.log = newLogger(c.Log.Format, &d.level, logs)
		d.metrics.WatchLog(func() int64 { return 0 })
		return func() {}
	}
	buffer := logbuffer.New(logs, func(w io.Writer, lines int) {
		newLogger(c.Log.Format, slog.LevelWarn, w).Warn("the log was not being read, and lines were dropped", "lines", lines)
	})
	d.log = newLogger(c.Log.Format, &d.level, buffer)
	d.metrics.WatchLog(buffer.Dropped)
	return buffer.Close
}

// canStall reports whether the log goes to a pipe, a socket or a terminal, whose reader may stop.
func canStall(logs io.Writer) bool {
	file, ok := logs.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && !info.Mode().IsRegular()
}

func newLogger(format string, level slog.Leveler, w io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if format == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}
