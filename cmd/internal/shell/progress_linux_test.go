package shell

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"testing/synctest"
	"time"

	"github.com/creack/pty"
)

// A slowWriter takes a second over each write.
type slowWriter struct{}

func (slowWriter) Write(p []byte) (int, error) {
	time.Sleep(time.Second)
	return len(p), nil
}

func TestALongCopyShowsItsTotalOnATerminal(t *testing.T) {
	screen, terminal, err := pty.Open()
	must(t, err)
	name := filepath.Join(t.TempDir(), "f")
	must(t, os.WriteFile(name, bytes.Repeat([]byte("x"), 2<<20), 0o644))
	synctest.Test(t, func(t *testing.T) {
		must(t, LocalHost{Progress: terminal}.Pack(t.Context(), name, slowWriter{}))
	})
	must(t, terminal.Close())
	shown, _ := io.ReadAll(screen) // which ends with an error
	must(t, screen.Close())
	if !regexp.MustCompile(`import: 1 MiB of 2 MiB, \ds left`).Match(shown) {
		t.Errorf("the terminal shows %q", shown)
	}
}
