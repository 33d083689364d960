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
	if text := shown(); strings.Contains(text, "25%") || !strings.Contains(text, "50%") || !strings.Contains(text, "put: 2 MiB of 4 MiB, 1s left, 2 MiB/s") {
		t.Errorf("the terminal shows %q", text)
	}
	if piped.Len() > 0 {
		t.Errorf("a pipe got %q", piped.String())
	}
}

func TestAWaitIsToldOnlyAfterASecondAndOnATerminal(t *testing.T) {
	terminal, shown := openTerminal(t)
	var piped strings.Builder
	synctest.Test(t, func(*testing.T) {
		for _, out := range []io.Writer{terminal, &piped} {
			for _, wait := range []time.Duration{900 * time.Millisecond, 1100 * time.Millisecond} {
				done := Waiting(out, "a\x1b.img", "for "+wait.String())
				time.Sleep(wait)
				done()
			}
		}
		time.Sleep(time.Minute)
	})
	if text := shown(); strings.TrimSpace(text) != `a\x1b.img: waiting for 1.1s` || piped.Len() > 0 {
		t.Errorf("the terminal shows %q, and a pipe got %q", text, piped.String())
	}
}

func TestEachStageHasItsOwnTotalAndEndsTheWait(t *testing.T) {
	terminal, shown := openTerminal(t)
	synctest.Test(t, func(*testing.T) {
		stages := NewStages(terminal, "a.img", "for nobody")
		for _, stage := range []string{"checking", "moving"} {
			stages.Show(stage, 0, 8<<20)
			time.Sleep(2 * time.Second)
			stages.Show(stage, 2<<20, 8<<20)
		}
		stages.Done()
	})
	text := shown()
	if strings.Contains(text, "waiting") || !strings.Contains(text, "checking: 2 MiB of 8 MiB, 6s left") || !strings.Contains(text, "moving: 2 MiB of 8 MiB, 6s left") {
		t.Errorf("the terminal shows %q", text)
	}
}
