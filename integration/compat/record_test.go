//go:build linux

package compat

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var (
	source = flag.String("source", "../..", "the `directory` of the module to examine")
	renew  = flag.Bool("renew", false, "record the source as the release")
)

// holdToRecord fails for each line of a record that is no longer among the facts.
// New facts are no fault.
func holdToRecord(t *testing.T, record string, facts []string) {
	t.Helper()
	slices.Sort(facts)
	if *renew {
		write(t, filepath.Join("testdata", record), strings.Join(facts, "\n")+"\n")
	}
	for _, line := range recorded(t, record) {
		if _, found := slices.BinarySearch(facts, line); !found {
			t.Errorf("the release had this, and it is gone or changed: %s", line)
		}
	}
}

// recorded returns the lines of a record.
func recorded(t *testing.T, record string) []string {
	t.Helper()
	text := strings.TrimSpace(read(t, filepath.Join("testdata", record)))
	if text == "" {
		t.Fatalf("%s is empty", record)
	}
	return strings.Split(text, "\n")
}

// run runs a command in dir, and returns its standard output. It must succeed.
func run(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, stdout, &stderr)
	}
	return string(stdout)
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

func write(t *testing.T, path, text string) {
	t.Helper()
	must(t, os.WriteFile(path, []byte(text), 0o644))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
