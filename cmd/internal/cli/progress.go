package cli

import (
	"fmt"
	"io"
	"time"

	"github.com/schollz/progressbar/v3"
)

const (
	progressDelay    = 500 * time.Millisecond // before work is worth a progress bar
	progressInterval = 100 * time.Millisecond
)

// Progress shows how many bytes of some long work are done. It shows nothing
// unless it writes to a terminal, and is not safe for concurrent use.
type Progress struct {
	out         io.Writer // nil if nothing is to be shown
	label       string
	done, total int64
	began, due  time.Time // due is when to draw next
	bar         *progressbar.ProgressBar
}

// NewProgress begins some work of total bytes, or of an unknown amount if total
// is not positive.
func NewProgress(w io.Writer, label string, total int64) *Progress {
	p := &Progress{label: label, total: total, began: time.Now(), due: time.Now().Add(progressDelay)}
	if total <= 0 {
		p.total = -1
	}
	if IsTerminal(w) {
		p.out = w
	}
	return p
}

// Add counts n more bytes as done.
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
			progressbar.OptionSetWidth(20),
			progressbar.OptionSetSpinnerChangeInterval(0),
			progressbar.OptionClearOnFinish())
	}
	_ = p.bar.Set64(p.done) // a bar that cannot be drawn does not stop the work
	rate := float64(p.done) / time.Since(p.began).Seconds()
	p.bar.Describe(fmt.Sprintf("%s: %s, %s/s", p.label, FormatSize(p.done), FormatSize(int64(rate))))
}

// Done takes the bar off the screen, at the end or to make way for a message.
// A later Add brings it back.
func (p *Progress) Done() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}
