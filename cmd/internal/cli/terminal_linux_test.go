package cli

import (
	"io"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/creack/pty"
	"github.com/sirupsen/logrus"
)

// openTerminal returns a terminal, and a function that closes it and returns
// what it showed.
func openTerminal(t *testing.T) (terminal *os.File, shown func() string) {
	screen, terminal, err := pty.Open()
	if err != nil {
		t.Skipf("needs a pseudo-terminal: %v", err)
	}
	return terminal, func() string {
		_ = terminal.Close() // so that reading ends
		text, _ := io.ReadAll(screen)
		_ = screen.Close()
		return string(text)
	}
}

func TestLogCannotDriveATerminal(t *testing.T) {
	terminal, shown := openTerminal(t)
	if err := (&LogFlags{Level: "info"}).Apply(); err != nil {
		t.Fatal(err)
	}
	logrus.SetOutput(terminal)
	defer logrus.SetOutput(os.Stderr)
	logrus.Info("a\x1b[2Jb")
	if text := shown(); !strings.Contains(text, `a\x1b[2Jb`) {
		t.Errorf("the terminal shows %q", text)
	}
}

func TestProgressShowsOnlyForLongWorkOnATerminal(t *testing.T) {
	terminal, shown := openTerminal(t)
	var piped strings.Builder
	synctest.Test(t, func(*testing.T) {
		for _, out := range []io.Writer{terminal, &piped} {
			progress := NewProgress(out, "put", 4<<20)
			progress.Add(1 << 20)
			time.Sleep(time.Second)
			progress.Add(1 << 20)
			progress.Done()
		}
	})
	if text := shown(); strings.Contains(text, "25%") || !strings.Contains(text, "50%") || !strings.Contains(text, "put: 2 MiB, 2 MiB/s") {
		t.Errorf("the terminal shows %q", text)
	}
	if piped.Len() > 0 {
		t.Errorf("a pipe got %q", piped.String())
	}
}
