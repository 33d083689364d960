package cli

import (
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/creack/pty"
)

func TestProgressShowsOnlyForLongWorkOnATerminal(t *testing.T) {
	screen, terminal, err := pty.Open()
	if err != nil {
		t.Skipf("needs a pseudo-terminal: %v", err)
	}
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
	_ = terminal.Close() // so that reading ends
	shown, _ := io.ReadAll(screen)
	_ = screen.Close()
	if text := string(shown); strings.Contains(text, "25%") || !strings.Contains(text, "50%") || !strings.Contains(text, "put: 2 MiB, 2 MiB/s") {
		t.Errorf("the terminal shows %q", text)
	}
	if piped.Len() > 0 {
		t.Errorf("a pipe got %q", piped.String())
	}
}
