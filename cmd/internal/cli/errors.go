package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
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
// an fs.PathError, with joined errors side by side and control characters escaped.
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
		return Escape(path.Path + ": " + path.Err.Error())
	}
	return Escape(err.Error())
}

// Close closes c and keeps its error in *err, unless one is there already.
// It is for a defer.
func Close(c io.Closer, err *error) {
	if closeErr := c.Close(); *err == nil {
		*err = closeErr
	}
}
