package cli

import (
	"fmt"
	"time"

	"github.com/srgpd/srgpd/srgp"
)

// progressLine is one line of a screen, rewritten while a call is awaited.
type progressLine struct {
	*Terminal
	began time.Time
	width int // of what is shown
}

func newProgressLine(t *Terminal) *progressLine { return &progressLine{Terminal: t, began: time.Now()} }

// reporter returns nil where there is no screen.
func (p *progressLine) reporter() srgp.OnProgress {
	if p.ErrWidth == 0 {
		return nil
	}
	return func(doing string) {
		elapsed := time.Since(p.began).Round(time.Second)
		text := []rune(fmt.Sprintf("[%v] %s", elapsed, printableLine(doing)))
		text = text[:min(len(text), p.ErrWidth-1)] // a line that wraps cannot be rewritten
		fmt.Fprintf(p.Err, "\r%-*s", p.width, string(text))
		p.width = len(text)
	}
}

// clear also wipes the ^C that a terminal prints for an interrupt.
func (p *progressLine) clear() {
	if p.width > 0 {
		fmt.Fprintf(p.Err, "\r%*s\r", min(p.width+len("^C"), p.ErrWidth-1), "")
	}
}
