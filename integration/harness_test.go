//go:build linux

package integration

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// patience bounds every command and every wait. It allows for a loaded machine.
const patience = 4 * time.Minute

// scratch holds all that the tests write. Every user can reach it.
var scratch string

func TestMain(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "inodefs-test"); err == nil {
		err = os.Chmod(scratch, 0o755)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	unix.Umask(0o022)
	status := m.Run()
	if err := os.RemoveAll(scratch); err != nil {
		fmt.Fprintln(os.Stderr, err)
		status = 1
	}
	os.Exit(status)
}

var buildOnce = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("INODEFS_BINARY"); path != "" {
		return filepath.Abs(path)
	}
	return build("inodefs", "CGO_ENABLED=0")
})

// build compiles the program into scratch, with one more environment variable.
func build(name, env string, flags ...string) (string, error) {
	path := filepath.Join(scratch, name)
	args := append(append([]string{"build", "-buildvcs=false", "-o", path}, flags...), "../cmd/inodefs")
	cmd := exec.Command("go", args...)
	cmd.Env = append(os.Environ(), env)
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", name, err, output)
	}
	return path, nil
}

// program returns the path of the inodefs under test.
func program(t testing.TB) string {
	t.Helper()
	path, err := buildOnce()
	must(t, err)
	return path
}

// tempDir returns a new directory that every user can reach, unlike t.TempDir's.
func tempDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp(scratch, "")
	must(t, err)
	must(t, os.Chmod(dir, 0o755))
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return dir
}

func needFUSE(t testing.TB) {
	t.Helper()
	if err := unix.Access("/dev/fuse", unix.R_OK|unix.W_OK); err != nil {
		t.Skipf("needs /dev/fuse: %v", err)
	}
	if os.Geteuid() != 0 {
		needPrograms(t, "fusermount3")
	}
}

func needRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
}

func needPrograms(t testing.TB, names ...string) {
	t.Helper()
	for _, name := range names {
		if _, err := exec.LookPath(name); err != nil {
			t.Skipf("needs the program %s", name)
		}
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// An outcome is how a command ended.
type outcome struct {
	stdout, stderr string
	status         int
}

// try runs a command, whatever its status. It fails the test if the command
// leaves a process behind that holds its output.
func try(t testing.TB, name string, args ...string) outcome {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &stdout, &stderr, 10*time.Second
	if err := cmd.Run(); err != nil && (cmd.ProcessState == nil || cmd.ProcessState.ExitCode() <= 0) {
		t.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return outcome{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// run runs a command that must succeed, and returns its standard output.
func run(t testing.TB, name string, args ...string) string {
	t.Helper()
	o := try(t, name, args...)
	if o.status != 0 {
		t.Fatalf("%s %q: status %d\n%.4000s%.4000s", name, args, o.status, o.stdout, o.stderr)
	}
	return o.stdout
}

// inodefs is run for the program under test.
func inodefs(t testing.TB, args ...string) string {
	t.Helper()
	return run(t, program(t), args...)
}

// script runs shell commands in dir, with args as $1 and on. Each must succeed.
func script(t testing.TB, dir, commands string, args ...string) string {
	t.Helper()
	return run(t, "sh", append([]string{"-euc", `cd "$0"; export LC_ALL=C; ` + commands, dir}, args...)...)
}

// eventually waits until cond holds.
func eventually(t testing.TB, what string, cond func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !cond(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
