package shell

import (
	"context"
	"errors"
	"io"
	"os"
	"time"

	"golang.org/x/term"
)

// RunStdio takes commands from a process's own standard input: as a [Terminal]
// if a person is there, and otherwise as a script, whose warnings go to warn.
func RunStdio(ctx context.Context, in Interpreter, stdin, stdout *os.File, warn func(error)) (err error) {
	keys, display := int(stdin.Fd()), int(stdout.Fd())
	if !term.IsTerminal(keys) || !term.IsTerminal(display) {
		return RunScript(ctx, in, stdin, Console{Out: stdout, Escape: term.IsTerminal(display), Warn: warn})
	}
	cooked, err := term.MakeRaw(keys)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, term.Restore(keys, cooked)) }()

	t := NewTerminal(struct {
		io.Reader
		io.Writer
	}{stdin, stdout})
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	measure := func() {
		if width, height, err := term.GetSize(display); err == nil {
			t.SetSize(width, height)
		}
	}
	measure()
	// Not every system has a signal for a change of size.
	go func() {
		for tick := time.Tick(time.Second / 4); ctx.Err() == nil; <-tick {
			measure()
		}
	}()
	return t.Run(ctx, in)
}
