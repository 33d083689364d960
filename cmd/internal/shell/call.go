package shell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strconv"
	"strings"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

// A call is one use of a command.
type call struct {
	command *command
	name    string // as typed
	flags   string // the letters given
	args    []string

	*Session
	Console
	ctx context.Context
}

// parse reads one command and checks it against the table. For a blank one it
// returns neither a call nor an error.
func parse(text string) (*call, error) {
	if len(text) > MaxLine {
		return nil, errLongLine
	}
	s := scanner{rest: text}
	words, err := s.command()
	if s.more() {
		return nil, errors.New("more than one command where one was expected")
	}
	if len(words) == 0 {
		return nil, err
	}
	return newCall(words)
}

// newCall checks the words of a command against the table.
func newCall(words []string) (*call, error) {
	c := &call{command: lookup(words[0]), name: words[0]}
	if c.command == nil {
		return nil, unknownCommand(c.name)
	}
	if err := c.sort(words[1:]); err != nil {
		return nil, fmt.Errorf("%s: %w; usage: %s", c.name, err, c.command.synopsis(c.name))
	}
	return c, nil
}

// sort parts flags from arguments.
func (c *call) sort(words []string) error {
	literal := c.command.literal
	for _, word := range words {
		switch {
		case literal || word == "-" || !strings.HasPrefix(word, "-"):
			c.args = append(c.args, word)
		case word == "--":
			literal = true
		case strings.Trim(word[1:], c.command.flags) != "":
			return fmt.Errorf("unknown option %s", word)
		default:
			c.flags += word[1:]
		}
	}
	return cli.CountArgs(c.command.params(), c.args)
}

func (c *call) has(flag rune) bool { return strings.ContainsRune(c.flags, flag) }

// argsOrHere returns the arguments, which default to the current directory.
func (c *call) argsOrHere() []string {
	if len(c.args) == 0 {
		return []string{"."}
	}
	return c.args
}

// each calls do for each path, up to the first that fails.
func (c *call) each(paths []string, do func(path string) error) error {
	for _, path := range paths {
		if err := context.Cause(c.ctx); err != nil {
			return err
		}
		if err := do(path); err != nil {
			return err
		}
	}
	return nil
}

// show returns a name as it may be written to the console.
func (c *call) show(name string) string {
	if c.Escape && !c.has('N') {
		return cli.Escape(name)
	}
	return name
}

func (c *call) printf(format string, args ...any) error {
	_, err := fmt.Fprintf(c.Out, format, args...)
	return err
}

// stoppable returns a reader that fails once the call is to stop.
func (c *call) stoppable(r io.Reader) io.Reader {
	return readerFunc(func(p []byte) (int, error) {
		if err := context.Cause(c.ctx); err != nil {
			return 0, err
		}
		return r.Read(p)
	})
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// refuse returns an error about a path that the shell itself has found.
func refuse(path string, cause error) error {
	return &fs.PathError{Op: "shell", Path: path, Err: cause}
}

// parseCount reads a length, a position or the like, which is named what.
func parseCount(what, word string) (int64, error) {
	n, err := strconv.ParseUint(word, 10, 63)
	if errors.Is(err, strconv.ErrRange) {
		return 0, fmt.Errorf("the %s %s is too large", what, word)
	}
	if err != nil {
		return 0, fmt.Errorf("the %s must be a whole number, 0 or more, not %q", what, word)
	}
	return int64(n), nil
}
