package cli

import (
	"fmt"
	"io"
	"sync"
	"time"
)

// patience is how long a command may be silent before it says why.
const patience = time.Second

// Waiting begins work whose length is unknown. Unless done is called within a
// second, a terminal is told "NAME: waiting WHAT". Nothing is written once done has
// returned, and it may be called again.
func Waiting(w io.Writer, name, what string) (done func()) {
	if !IsTerminal(w) {
		return func() {}
	}
	told := make(chan struct{})
	timer := time.AfterFunc(patience, func() {
		defer close(told)
		fmt.Fprintf(w, "%s: waiting %s\r\n", Escape(name), what) // the terminal may be raw
	})
	return sync.OnceFunc(func() {
		if !timer.Stop() {
			<-told
		}
	})
}

// Stages shows work that begins with a wait and then has stages, each with a bar of
// its own. It is not safe for concurrent use.
type Stages struct {
	out    io.Writer
	waited func()
	bar    *Progress
}

// NewStages begins the wait, which it describes as Waiting does.
func NewStages(w io.Writer, name, what string) *Stages {
	return &Stages{out: w, waited: Waiting(w, name, what), bar: NewProgress(w, "", 0)}
}

// Show says that done bytes of a stage's total are done. Another name, or a count
// that has fallen, begins the next stage.
func (s *Stages) Show(stage string, done, total int64) {
	if stage != s.bar.label || done < s.bar.done {
		s.Done()
		s.bar = NewProgress(s.out, stage, total)
	}
	s.bar.Add(done - s.bar.done)
}

// Done ends the wait, and takes the bar off the screen.
func (s *Stages) Done() {
	s.waited()
	s.bar.Done()
}
