package cli

import (
	"fmt"
	"io"
	"math"
	"time"

	"github.com/schollz/progressbar/v3"
)

const (
	progressDelay    = 500 * time.Millisecond // before work is worth a progress bar
	progressInterval = 100 * time.Millisecond

	barWidth  = 10
	barMargin = 10 // for the percentage and the bar's ends
)

// Progress shows how much of some long work is done, and how long the rest will
// take. It shows nothing unless it writes to a terminal, and is not safe for
// concurrent use.
type Progress struct {
	out         io.Writer // nil if nothing is to be shown
	label       string
	format      func(amount int64) string
	done, total int64
	began, due  time.Time // due is when to draw next
	bar         *progressbar.ProgressBar
}

// NewProgress begins some work of total bytes, or of an unknown amount if total
// is not positive.
func NewProgress(w io.Writer, label string, total int64) *Progress {
	p := &Progress{label: label, format: FormatSize, total: total, began: time.Now(), due: time.Now().Add(progressDelay)}
	if total <= 0 {
		p.total = -1
	}
	if IsTerminal(w) {
		p.out = w
	}
	return p
}

// NewFileProgress is NewProgress for work that is counted in files.
func NewFileProgress(w io.Writer, label string, total int64) *Progress {
	p := NewProgress(w, label, total)
	p.format = func(n int64) string { return Count(uint64(n), "file", "files") }
	return p
}

// Add counts n more as done.
func (p *Progress) Add(n int64) {
	p.done += n
	if p.out == nil || time.Now().Before(p.due) {
		return
	}
	p.due = time.Now().Add(progressInterval)
	if p.bar == nil {
		p.bar = progressbar.NewOptions64(p.total,
			progressbar.OptionSetWriter(p.out),
			// The bar's own rate and estimate would count from when it appeared.
			progressbar.OptionSetPredictTime(false),
			progressbar.OptionSetElapsedTime(false),
			progressbar.OptionShowDescriptionAtLineEnd(),
			progressbar.OptionSetWidth(barWidth),
			progressbar.OptionSetSpinnerChangeInterval(0),
			progressbar.OptionClearOnFinish())
	}
	// A full bar would finish, and a total may be only an estimate.
	_ = p.bar.Set64(min(p.done, max(p.total-1, 0))) // a bar that cannot be drawn does not stop the work
	text := p.describe()
	p.bar.Describe(text[:min(len(text), max(widthOf(p.out)-barWidth-barMargin, 0))]) // a line that wraps cannot be redrawn
}

func (p *Progress) describe() string {
	rate := float64(p.done) / time.Since(p.began).Seconds()
	if p.done == 0 || p.done > p.total {
		return fmt.Sprintf("%s: %s, %s/s", p.label, p.format(p.done), p.format(int64(rate)))
	}
	const most = 1000 * time.Hour // far short of what overflows
	left := time.Duration(math.Ceil(min(float64(p.total-p.done)/rate, most.Seconds()))) * time.Second
	return fmt.Sprintf("%s: %s of %s, %v left, %s/s", p.label, p.format(p.done), p.format(p.total), left, p.format(int64(rate)))
}

// Done takes the bar off the screen, at the end or to make way for a message.
// A later Add brings it back.
func (p *Progress) Done() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}
