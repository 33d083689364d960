package shell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"unicode/utf8"

	"golang.org/x/term"

	"github.com/inodefs/inodefs/cmd/internal/cli"
)

// maxTyped is where the line editor stops taking characters, without a word.
const maxTyped = 4096

// A Terminal takes commands from a person at a VT100 in raw mode, with line
// editing, history and completion. Control-C drops the line being typed or
// stops the command that is running, and Control-D leaves.
type Terminal struct {
	keys    *keyboard
	screen  screen
	history history

	mu            sync.Mutex // guards the fields below, which SetSize reaches at any time
	width, height int
	editor        *term.Terminal // nil unless a line is being typed
}

// NewTerminal returns a terminal of 80 by 24. Run goes on reading rw until
// that fails, so its owner should close it afterwards.
func NewTerminal(rw io.ReadWriter) *Terminal {
	return &Terminal{keys: newKeyboard(rw), screen: screen{w: rw}, width: 80, height: 24}
}

// SetSize tells the terminal its size. A size that is unknown or absurd is ignored.
func (t *Terminal) SetSize(width, height int) {
	if width <= 0 || width > 1<<16 {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.width, t.height = width, height
	if t.editor != nil {
		_ = t.editor.SetSize(width, height) // a dead screen shows at the next prompt
	}
}

// Run takes commands until one is exit, the input ends or ctx does. A command's
// failure is shown, and is not Run's.
func (t *Terminal) Run(ctx context.Context, in Interpreter) error {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	t.keys.start(ctx)
	for {
		line, err := t.readLine(in.Prompt(), &t.history, in.Complete)
		switch {
		case errors.Is(err, errInterrupted):
			continue
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
		err = t.exec(ctx, in, line)
		t.screen.endLine()
		if errors.Is(err, ErrExit) {
			return nil
		}
		if err != nil {
			if _, err := fmt.Fprintln(&t.screen, cli.Message(err)); err != nil {
				return err
			}
		}
	}
}

// RunScript is the package's [RunScript] with the terminal as its console. It
// takes the place of Run.
func (t *Terminal) RunScript(ctx context.Context, in Interpreter, script io.Reader) error {
	ctx, stop := t.keys.interruptible(ctx)
	defer stop()
	t.keys.start(ctx)
	defer t.screen.endLine()
	return RunScript(ctx, in, script, t.console())
}

func (t *Terminal) console() Console {
	return Console{Out: &t.screen, Escape: true, Warn: t.warn, Confirm: t.confirm}
}

func (t *Terminal) warn(err error) {
	t.screen.endLine()
	fmt.Fprintln(&t.screen, cli.Message(err))
}

// exec runs a line, which Control-C may cut short.
func (t *Terminal) exec(ctx context.Context, in Interpreter, line string) error {
	if utf8.RuneCountInString(line) >= maxTyped {
		return fmt.Errorf("a typed line must be shorter than %d characters; put it in a script, or use import", maxTyped)
	}
	ctx, stop := t.keys.interruptible(ctx)
	defer stop()
	err := execLine(ctx, in, line, t.console())
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

func (t *Terminal) confirm(question string) bool {
	answer, err := t.readLine(question+" [y/N] ", &history{}, nil)
	answer = strings.ToLower(strings.TrimSpace(answer))
	return err == nil && (answer == "y" || answer == "yes")
}

// readLine gives each line a new editor, since one that was interrupted cannot
// be made to forget what it holds.
func (t *Terminal) readLine(prompt string, past *history, complete func(string) []string) (string, error) {
	editor := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{t.keys, t.screen.w}, cli.Escape(prompt))
	editor.History = past
	editor.AutoCompleteCallback = func(line string, pos int, key rune) (string, int, bool) {
		if key != '\t' || complete == nil {
			return "", 0, false
		}
		before := extend(line[:pos], complete(line[:pos]), editor)
		return before + line[pos:], len(before), true
	}
	t.setEditor(editor)
	defer t.setEditor(nil)

	line, err := editor.ReadLine()
	switch {
	case errors.Is(err, term.ErrPasteIndicator):
		return line, nil
	case errors.Is(err, errInterrupted):
		fmt.Fprintln(&t.screen, "^C")
	case err != nil:
		fmt.Fprintln(&t.screen)
	}
	return line, err
}

func (t *Terminal) setEditor(editor *term.Terminal) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.editor = editor; editor != nil {
		_ = editor.SetSize(t.width, t.height) // an empty editor writes nothing
	}
}
