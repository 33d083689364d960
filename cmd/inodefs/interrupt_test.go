//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/fsys"
)

// invoke runs a command line in this process, and returns its status and what it printed.
func invoke(ctx context.Context, line string) (int, string) {
	var out strings.Builder
	root := newRoot()
	root.SetContext(ctx)
	root.SetOut(&out)
	root.SetErr(&out)
	return cli.Run(root, strings.Fields(line)), out.String()
}

func mustInvoke(t *testing.T, line string) string {
	t.Helper()
	status, out := invoke(t.Context(), line)
	if status != 0 {
		t.Fatalf("%s: status %d: %s", line, status, out)
	}
	return out
}

func TestEachInterruptedCommandSaysWhatItLeavesAndWhatToRun(t *testing.T) {
	t.Chdir(t.TempDir())
	mustInvoke(t, "mkfs a.img 2M")
	mustInvoke(t, "mkdir -p a.img d/e")
	mustInvoke(t, "get a.img d d")
	interrupted, interrupt := context.WithCancel(t.Context())
	interrupt()
	for line, want := range map[string]string{
		"mkfs b.img --from d":   "b.img is as it was; run the command again",
		"put a.img d /":         "the files that were finished are kept, and no partial one; run the command again",
		"get a.img d .":         "the files that were finished are kept, and no partial one; run the command again",
		"export a.img":          "the tar is cut short, and the image unchanged; run the command again",
		"export a.img -o a.tar": "a.tar was not written; run the command again",
		"rm -r a.img d":         "only some of the files are removed; run the command again with -f",
		"check a.img":           "nothing was changed; run the check again",
		"check -y a.img":        "the repair is unfinished",
		"resize a.img 4M":       "every file is intact, and the image can be used; run the same command again",
		"trim a.img":            "every file is intact; run the command again",
		"tune a.img -L x":       "the label and the UUID are as they were; run the command again",
	} {
		if status, out := invoke(interrupted, line); status == 0 || !strings.HasPrefix(out, "inodefs: interrupted; "+want) || strings.Count(out, "\n") != 1 {
			t.Errorf("%s: status %d: %s", line, status, out)
		}
	}
	if left, err := os.ReadDir("."); err != nil || len(left) != 2 {
		t.Errorf("the folder holds %v (%v)", left, err)
	}
}

// An interrupter ends a context at its first write.
type interrupter func()

func (interrupt interrupter) Write(p []byte) (int, error) {
	interrupt()
	return len(p), nil
}

// The same command would put a second copy inside the first.
func TestTheCommandNamedAfterAnInterruptedCopyFinishesIt(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.MkdirAll("d/e", 0o755); err != nil {
		t.Fatal(err)
	}
	mustInvoke(t, "mkfs a.img 2M")
	ctx, interrupt := context.WithCancel(t.Context())
	var said strings.Builder
	root := newRoot()
	root.SetContext(ctx)
	root.SetOut(interrupter(interrupt))
	root.SetErr(&said)
	cli.Run(root, strings.Fields("put -v a.img d /new"))
	named := regexp.MustCompile(`'inodefs (.*)' copies the rest`).FindStringSubmatch(said.String())
	if named == nil {
		t.Fatalf("it said %q", said.String())
	}
	mustInvoke(t, named[1])
	if got := mustInvoke(t, "ls a.img /new"); got != "e\n" {
		t.Errorf("after %s the copy holds %q", named[1], got)
	}
}

func TestASignalStopsTheRemovalOfATree(t *testing.T) {
	t.Chdir(t.TempDir())
	mustInvoke(t, "mkfs a.img 2M")
	mustInvoke(t, "mkdir -p a.img d/e/f")
	vol, err := new(image.Flags).Open("a.img", fsys.Options{})
	if err != nil {
		t.Fatal(err)
	}
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	err = fsys.NewFS(removing{vol, ctx, cli.NewFileProgress(io.Discard, "", 0)}).RemoveAll("d")
	if closeErr := vol.Close(); closeErr != nil || !errors.Is(err, context.Canceled) {
		t.Errorf("the removal gave %v, and closing %v", err, closeErr)
	}
	mustInvoke(t, "stat a.img d/e/f")
}

// Control-C ends the program that feeds a pipe too, so the stream seems to end.
func TestAStreamShowsItsWaitAndProgressAndIsNotStoredAfterASignal(t *testing.T) {
	t.Chdir(t.TempDir())
	mustInvoke(t, "mkfs a.img 2M")
	screen, terminal, err := pty.Open()
	if err != nil {
		t.Fatal(err)
	}
	defer cli.Close(screen, &err)
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	put := exec.CommandContext(ctx, "inodefs", "put", "a.img", "-", "/f")
	put.Stderr = terminal
	stream, err := put.StdinPipe()
	if err = errors.Join(err, put.Start(), terminal.Close()); err != nil {
		t.Fatal(err)
	}
	ty := &typist{t: t, pty: screen}
	ty.press("", "put: waiting for its input")
	feeding, fed := context.WithCancel(ctx)
	defer fed()
	go func() {
		for tick := time.Tick(50 * time.Millisecond); feeding.Err() == nil; <-tick {
			fmt.Fprint(stream, "more")
		}
	}()
	ty.press("", "B/s")
	if err := errors.Join(put.Process.Signal(os.Interrupt), stream.Close()); err != nil {
		t.Fatal(err)
	}
	ty.press("", "interrupted; /f is as it was; send the whole stream again")
	if err := put.Wait(); put.ProcessState.ExitCode() != 1 {
		t.Errorf("put ended with %v", err)
	}
	if got := mustInvoke(t, "ls a.img"); got != "" {
		t.Errorf("the image holds %q", got)
	}
}
