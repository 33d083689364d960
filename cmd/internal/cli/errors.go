package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"unicode/utf8"
)

type usageError struct{ error }

// Usagef returns an error that blames the command line.
func Usagef(format string, args ...any) error {
	return &usageError{fmt.Errorf(format, args...)}
}

type exitError struct {
	status int
	cause  error
}

// Exit returns an error that ends the command with the given status. With a
// nil cause nothing is printed.
func Exit(status int, cause error) error { return &exitError{status, cause} }

func (e *exitError) Unwrap() error { return e.cause }

func (e *exitError) Error() string {
	if e.cause == nil {
		return ""
	}
	return e.cause.Error()
}

// Message returns an error as one line that is safe to show: "PATH: cause" for
// an fs.PathError, with joined errors side by side, very long paths shortened and
// control characters escaped.
func Message(err error) string {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		parts := joined.Unwrap()
		if whole := errors.Join(parts...); whole != nil && whole.Error() == err.Error() {
			var lines []string
			for _, part := range parts {
				if line := Message(part); line != "" {
					lines = append(lines, line)
				}
			}
			return strings.Join(lines, "; ")
		}
	}
	if path, ok := errors.AsType[*fs.PathError](err); ok && path.Error() == err.Error() {
		return Escape(shorten(path.Path + ": " + path.Err.Error()))
	}
	return Escape(shorten(err.Error()))
}

// shorten cuts each path of kilobytes in a message down to its ends. Colons set a
// path apart; in case it holds some itself, the whole message has a bound too.
func shorten(message string) string {
	parts := strings.Split(message, ": ")
	for i, part := range parts {
		parts[i] = ends(part, 1024, 120)
	}
	return ends(strings.Join(parts, ": "), 2048, 400)
}

// ends returns s, or if it is longer than most, about keep bytes of each end.
func ends(s string, most, keep int) string {
	if len(s) <= most {
		return s
	}
	boundary := func(at int) int {
		for limit := at + utf8.UTFMax; at < limit && !utf8.RuneStart(s[at]); {
			at++
		}
		return at
	}
	head, tail := boundary(keep), boundary(len(s)-keep)
	return fmt.Sprintf("%s[... %d bytes ...]%s", s[:head], tail-head, s[tail:])
}

// Close closes c and keeps its error in *err, unless one is there already.
// It is for a defer.
func Close(c io.Closer, err *error) {
	if closeErr := c.Close(); *err == nil {
		*err = closeErr
	}
}
