// Package passphrase gets the passphrase of an encrypted image from a file, from a
// command or from the user. None passes through arguments or the environment.
package passphrase

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"

	"github.com/spf13/pflag"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/disk/luks"
)

const (
	maxSize = 8 << 20 // as in cryptsetup
	tries   = 3       // at a terminal
)

var newline = []byte("\n")

// A Source says where a passphrase comes from. The zero value asks at the terminal.
type Source struct {
	File, Command string

	prefix string  // of the flags' names
	given  []byte  // what the file or the command gave, which it may do only once
	parent *parent // if set, it is asked instead
}

// Register adds the flags key-file and key-command, with a prefix, to a command's.
// what names the passphrase in their help.
func (s *Source) Register(flags *pflag.FlagSet, prefix, what string) {
	s.prefix = prefix
	flags.Var((*word)(&s.File), prefix+"key-file", "read "+what+" from `FILE`; - is standard input")
	flags.Var((*word)(&s.Command), prefix+"key-command", "take "+what+" from the output of `COMMAND`")
}

// A word is a flag that cannot be empty. An unset variable in a script would otherwise
// pass for no key at all.
type word string

func (*word) Type() string     { return "string" }
func (w *word) String() string { return string(*w) }

func (w *word) Set(text string) error {
	if *w = word(text); text == "" {
		return errors.New("it is empty")
	}
	return nil
}

// Flag returns the flag that was given, or "" if the user is to be asked.
func (s *Source) Flag() string {
	switch {
	case s.File != "":
		return "--" + s.prefix + "key-file"
	case s.Command != "":
		return "--" + s.prefix + "key-command"
	}
	return ""
}

// typed reports whether it is the user who gives the passphrase.
func (s *Source) typed() bool { return s.Flag() == "" || s.File == "-" && cli.IsTerminal(os.Stdin) }

// Try calls use with the passphrase of an image, until that returns anything but
// luks.ErrWrongKey. Files end with a newline or not by accident, so it tries both.
func (s *Source) Try(image string, use func(passphrase []byte) error) error {
	prompt := "Passphrase for " + cli.Escape(image) + ": "
	for try := 1; ; try++ {
		passphrase, err := s.get(prompt)
		if err != nil {
			return err
		}
		if err = use(passphrase); errors.Is(err, luks.ErrWrongKey) {
			err = use(Twin(passphrase))
		}
		if !errors.Is(err, luks.ErrWrongKey) || !s.typed() || try == tries {
			return err
		}
		prompt = "Wrong passphrase; try again: "
	}
}

// Twin returns a passphrase with its final newline taken away, or with one added.
func Twin(passphrase []byte) []byte {
	if bare, had := bytes.CutSuffix(passphrase, newline); had {
		return bare
	}
	return append(bytes.Clone(passphrase), newline...)
}

// New returns a passphrase that an image is to get. The user has to type it twice.
func (s *Source) New(image string) ([]byte, error) {
	passphrase, err := s.get("New passphrase for " + cli.Escape(image) + ": ")
	switch {
	case err != nil:
		return nil, err
	case len(bytes.TrimSuffix(passphrase, newline)) == 0:
		return nil, errors.New("the new passphrase is empty")
	case !s.typed():
		return passphrase, nil
	}
	again, err := s.get("Type it again: ")
	if err == nil && !bytes.Equal(passphrase, again) {
		err = errors.New("the two passphrases differ")
	}
	return passphrase, err
}

func (s *Source) get(prompt string) (_ []byte, err error) {
	// From here on memory holds a key, and soon the contents of files.
	if err := forbidCoreDumps(); err != nil {
		return nil, fmt.Errorf("turning core dumps off: %w", err)
	}
	switch {
	case s.File != "" && s.Command != "":
		return nil, cli.Usagef("--%skey-file and --%[1]skey-command cannot be given together", s.prefix)
	case s.parent != nil:
		return s.parent.ask(prompt)
	case s.typed():
		passphrase, err := askUser(prompt)
		if errors.Is(err, errNoTerminal) {
			err = fmt.Errorf("%w; give --%skey-file or --%[2]skey-command", err, s.prefix)
		}
		return passphrase, err
	case s.given != nil:
	case s.File != "":
		s.given, err = readFile(s.File)
	default:
		s.given, err = runCommand(s.Command)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %s", s.Flag(), cli.Message(err))
	}
	return s.given, nil
}

func readFile(name string) ([]byte, error) {
	if name == "-" {
		return readAll(os.Stdin)
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // it was only read
	return readAll(file)
}

func readAll(r io.Reader) ([]byte, error) {
	passphrase, err := io.ReadAll(io.LimitReader(r, maxSize+1))
	if len(passphrase) > maxSize {
		err = fmt.Errorf("a key has at most %s", cli.FormatSize(maxSize))
	}
	if err != nil {
		return nil, err
	}
	return passphrase, nil
}

// runCommand returns what a command prints, less a final newline, so that the same
// passphrase can be typed.
func runCommand(line string) ([]byte, error) {
	cmd := exec.Command("/bin/sh", "-c", line)
	if runtime.GOOS == "windows" {
		cmd = exec.Command("cmd", "/C", line)
	}
	// Any other standard input is data, which the command must not eat.
	if cmd.Stderr = os.Stderr; cli.IsTerminal(os.Stdin) {
		cmd.Stdin = os.Stdin
	}
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, err
	}
	passphrase, err := readAll(out)
	if err != nil {
		_ = out.Close()        // which stops its children
		_ = cmd.Process.Kill() // it may have ended
	}
	if waited := cmd.Wait(); err == nil && waited != nil {
		return nil, fmt.Errorf("the command failed: %w", waited)
	}
	return bytes.TrimSuffix(passphrase, newline), err
}
