//go:build unix

package main

import (
	"bytes"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/term"
)

// A typist works a shell on a pseudo-terminal.
type typist struct {
	t      *testing.T
	image  string
	shell  *exec.Cmd
	pty    *os.File
	unread []byte
}

// shellOn returns a shell that is killed if a test leaves it waiting.
func shellOn(t *testing.T, image string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return exec.CommandContext(ctx, "inodefs", append([]string{"shell", image}, args...)...)
}

func newTypist(t *testing.T) *typist {
	ty := &typist{t: t, image: filepath.Join(t.TempDir(), "image")}
	ty.shell = shellOn(t, ty.image, "--create", "8M")
	var err error
	if ty.pty, err = pty.StartWithSize(ty.shell, &pty.Winsize{Rows: 24, Cols: 200}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = ty.pty.Close() }) // the test may have closed it
	ty.press("", "inodefs:/# ")
	return ty
}

// press types keys, and reads the screen up to the next showing of want.
func (ty *typist) press(keys, want string) {
	ty.t.Helper()
	if _, err := ty.pty.WriteString(keys); err != nil {
		ty.t.Fatal(err)
	}
	for chunk := make([]byte, 64<<10); ; {
		if _, after, found := bytes.Cut(ty.unread, []byte(want)); found {
			ty.unread = after
			return
		}
		n, err := ty.pty.Read(chunk)
		if err != nil {
			ty.t.Fatalf("after %.80q the screen shows %q, not %q: %v", keys, ty.unread, want, err)
		}
		ty.unread = append(ty.unread[max(0, len(ty.unread)-4096):], chunk[:n]...)
	}
}

func wantListing(t *testing.T, image, want string) {
	t.Helper()
	if got, err := shellOn(t, image, "-c", "ls").CombinedOutput(); string(got) != want || err != nil {
		t.Errorf("the image holds %q (%v), want %q", got, err, want)
	}
}

func TestShellOnATerminal(t *testing.T) {
	const up, left, controlC, controlD, controlU = "\x1b[A", "\x1b[D", "\x03", "\x04", "\x15"
	ty := newTypist(t)
	ty.press("mkdir 'my docs' mine\r", "inodefs:/# ")

	// Completion, editing and history.
	ty.press("cd m\t", `mine/  my\ docs/`)
	ty.press("y\t\r", "inodefs:/my docs# ")
	ty.press("whoa\t\r", "\r\n0\r\n")
	ty.press("junk"+controlU+"w f 5 helo"+left+"l\r", "docs# ")
	ty.press("cat f\r", "\r\nhello\r\ninodefs:")
	ty.press("pwd\r"+up+up+"\r", "\r\nhello\r\n")

	ty.press("w f 5 hello!\r", `dropped the rest of the line: "!"`)

	// No mistake ends the shell.
	ty.press("cat \"\\x1b\"\r", `cat: \x1b: no such file or directory`)
	ty.press("rm f"+controlC, "^C\r\n")
	ty.press("\x1b["+strings.Repeat("1", 254), "^C\r\n")
	ty.press("open big w; seek 3 1000000000000; write 3 x; cat big\r", "\x00")
	ty.press(controlC, "interrupted\r\n")
	ty.press("mkfs\r", "lose every file in it? [y/N] ")
	ty.press("\r", "nothing was changed")
	ty.press("ls\r", "big\r\nf\r\n")

	ty.press("mkfs\ry\rtouch kept\rlogin 7\r", "7@inodefs:/$ ")
	ty.press(controlD, "\r\n")
	if err := ty.shell.Wait(); err != nil {
		t.Fatal(err)
	}
	wantListing(t, ty.image, "kept\n")
}

func TestShellRestoresTheTerminalAndKeepsItsWorkAtASignal(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGHUP} {
		ty := newTypist(t)
		raw, _ := term.GetState(int(ty.pty.Fd()))
		ty.press("touch kept; whoami\r", "\r\n0\r\n")
		if err := ty.shell.Process.Signal(signal); err != nil {
			t.Fatal(err)
		}
		if err := ty.shell.Wait(); ty.shell.ProcessState.ExitCode() != 1 {
			t.Errorf("at %v the shell ended with %v", signal, err)
		}
		if left, err := term.GetState(int(ty.pty.Fd())); err != nil || *left == *raw {
			t.Errorf("at %v the terminal was left raw (%v)", signal, err)
		}
		wantListing(t, ty.image, "kept\n")
	}
}

func TestShellKeepsItsWorkWhenItsReaderGoes(t *testing.T) {
	image := filepath.Join(t.TempDir(), "image")
	shell := shellOn(t, image, "--create", "8M", "-c", "createFile kept 1M; cat kept")
	out, err := shell.StdoutPipe()
	if err == nil {
		err = errors.Join(shell.Start(), out.Close())
	}
	if err != nil {
		t.Fatal(err)
	}
	if err := shell.Wait(); shell.ProcessState.ExitCode() != 1 {
		t.Errorf("the shell ended with %v", err)
	}
	wantListing(t, image, "kept\n")
}
