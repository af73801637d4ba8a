package cli

import (
	"cmp"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"
)

// table prints rows in columns, under a heading whose names are joined by tabs.
func (t *Terminal) table(heading string, rows [][]string) error {
	table := tabwriter.NewWriter(t.Out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, heading)
	for _, cells := range rows {
		for i, cell := range cells {
			cells[i] = printableLine(cell)
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	return table.Flush()
}

func localTime(at time.Time) string { return at.Local().Format(time.DateTime) }

func orDash(cell string) string { return cmp.Or(cell, "-") }
