package shell

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding/unicode"
)

// MaxLine is the most bytes that a line of a script may hold.
const MaxLine = 64 << 10

var errLongLine = fmt.Errorf("the line is longer than %d bytes; use import for large contents", MaxLine)

// ErrExit is the result of the command exit.
var ErrExit = errors.New("exit")

// An Interpreter runs commands: a [Session], or a stand-in for a distant one.
// It is used by one goroutine at a time.
type Interpreter interface {
	// Exec runs one command. If ctx ends, it stops as soon as it safely can.
	Exec(ctx context.Context, command string, c Console) error

	// Complete returns the words that the last word of an unfinished line may
	// become, unquoted. One that ends in a slash is itself unfinished.
	Complete(line string) []string

	// Prompt returns the text that asks for the next command.
	Prompt() string
}

// A Console is the user's end of a command.
type Console struct {
	Out     io.Writer
	Escape  bool                       // Out may lead to a terminal, so control characters in names are escaped
	Warn    func(error)                // nil where there is nobody to tell
	Confirm func(question string) bool // nil where there is nobody to ask
}

// atLine returns a console whose warnings name a line of a script.
func (c Console) atLine(number int) Console {
	if warn := c.Warn; warn != nil {
		c.Warn = func(err error) { warn(fmt.Errorf("line %d: %w", number, err)) }
	}
	return c
}

// RunScript runs commands until the script ends, one is exit, or one fails. The
// error then names its line. Lines are run as they arrive.
//
// A script is UTF-16 or plain bytes, with or without a byte order mark, and its
// lines end in LF, CRLF or CR.
func RunScript(ctx context.Context, in Interpreter, script io.Reader, c Console) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	lines := make(chan scriptLine)
	go readScript(ctx, script, lines) // apart, since a read cannot be called off

	for number := 1; ; number++ {
		var line scriptLine
		select {
		case line = <-lines:
		case <-ctx.Done():
			line.err = context.Cause(ctx)
		}
		if errors.Is(line.err, io.EOF) {
			return nil
		}
		err := line.err
		if err == nil {
			err = execLine(ctx, in, line.text, c.atLine(number))
		}
		if errors.Is(err, ErrExit) {
			return nil
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
	}
}

// execLine runs a line's commands up to the first that fails. It runs none if
// any is malformed.
func execLine(ctx context.Context, in Interpreter, line string, c Console) error {
	commands, err := split(line)
	for _, command := range commands {
		if err == nil {
			err = in.Exec(ctx, command.text, c)
		}
		if err == nil && command.warning != nil && c.Warn != nil {
			c.Warn(command.warning)
		}
	}
	return err
}

// A scriptLine is a line, or the reason that there are no more.
type scriptLine struct {
	text string
	err  error
}

func readScript(ctx context.Context, script io.Reader, lines chan<- scriptLine) {
	reader := lineReader{text: decode(script)}
	for line := (scriptLine{}); line.err == nil; {
		line.text, line.err = reader.next()
		select {
		case lines <- line:
		case <-ctx.Done():
			return
		}
	}
}

// decode turns UTF-16 into UTF-8, and leaves other bytes alone, as names may be
// any bytes. Without a mark, UTF-16 shows by the zero in its first character,
// which in a script is ASCII.
func decode(script io.Reader) *bufio.Reader {
	text := bufio.NewReader(script)
	head, err := text.Peek(2)
	if err != nil {
		again := readerFunc(func([]byte) (int, error) { return 0, err })
		return bufio.NewReader(io.MultiReader(bytes.NewReader(head), again))
	}
	order := unicode.BigEndian
	switch {
	case string(head) == "\xfe\xff" || head[0] == 0:
	case string(head) == "\xff\xfe" || head[1] == 0:
		order = unicode.LittleEndian
	default:
		return text
	}
	return bufio.NewReader(unicode.UTF16(order, unicode.UseBOM).NewDecoder().Reader(text))
}

// A lineReader never reads past a line's end to see what kind of end it is, so
// that a program which waits for each answer is not left waiting.
type lineReader struct {
	text    *bufio.Reader
	afterCR bool
	ended   bool
}

// next returns a whole line, or an error: a line cut short by one is never run.
func (r *lineReader) next() (string, error) {
	var line []byte
	for !r.ended {
		c, err := r.text.ReadByte()
		afterCR := r.afterCR
		r.afterCR, r.ended = c == '\r', errors.Is(err, io.EOF)
		switch {
		case c == '\n' && afterCR:
		case c == '\n' || c == '\r' || r.ended:
			// Scripts that were joined have a mark on more than the first line.
			return strings.TrimPrefix(string(line), "\ufeff"), nil
		case err != nil:
			return "", err
		case c == 0:
			return "", errors.New("a NUL byte: a script must be text, in UTF-8 or UTF-16")
		case len(line) == MaxLine:
			return "", errLongLine
		default:
			line = append(line, c)
		}
	}
	return "", io.EOF
}
