package shell

import (
	"fmt"
	"io"
	"strings"
)

// A screen is the output side of a raw terminal, where a newline needs a
// carriage return.
type screen struct {
	w       io.Writer
	midLine bool
}

func (s *screen) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	s.midLine = p[len(p)-1] != '\n'
	if _, err := io.WriteString(s.w, strings.ReplaceAll(string(p), "\n", "\r\n")); err != nil {
		return 0, err
	}
	return len(p), nil
}

// endLine keeps the prompt off the end of output that has no last newline.
func (s *screen) endLine() {
	if s.midLine {
		fmt.Fprintln(s)
	}
}
