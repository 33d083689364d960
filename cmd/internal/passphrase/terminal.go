package passphrase

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

var (
	errNoTerminal = errors.New("a passphrase is needed, and there is no terminal to ask on")
	errNotTyped   = errors.New("no passphrase was typed")
)

// askUser asks on the terminal, if standard input or standard error is one. A
// command that has neither is a script's, and must not wait.
func askUser(prompt string) ([]byte, error) {
	in, out := cli.IsTerminal(os.Stdin), cli.IsTerminal(os.Stderr)
	switch {
	case in && out:
		return readHidden(os.Stdin, os.Stderr, prompt)
	case !in && !out:
		return nil, errNoTerminal
	}
	tty, err := os.OpenFile("/dev/tty", os.O_RDWR, 0)
	if err != nil {
		return nil, errNoTerminal
	}
	defer func() { _ = tty.Close() }() // it has no buffer
	return readHidden(tty, tty, prompt)
}

// readHidden reads a line with no echo. Ctrl-C ends it with the terminal as it was.
func readHidden(in *os.File, out io.Writer, prompt string) ([]byte, error) {
	fd := int(in.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return nil, err
	}
	interrupted, stop := cli.Interruptible(context.Background())
	defer stop()
	fmt.Fprint(out, prompt)
	defer fmt.Fprint(out, "\r\n") // the terminal may be raw

	typed := make(chan []byte, 1)
	go func() {
		if line, err := term.ReadPassword(fd); err == nil {
			typed <- line
		}
		close(typed)
	}()
	select {
	case line, ok := <-typed:
		if ok {
			return line, nil
		}
	case <-interrupted.Done():
		_ = term.Restore(fd, state) // it may have hung up
	}
	return nil, errNotTyped
}
