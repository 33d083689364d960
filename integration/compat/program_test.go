//go:build linux

package compat

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
)

func TestTheReleasesExamplesPassInAnotherModule(t *testing.T) {
	const record = "testdata/example_test.go"
	root, err := filepath.Abs(*source)
	must(t, err)
	if *renew {
		write(t, record, read(t, filepath.Join(root, "fsys/example_test.go")))
	}
	// With our requirements and sums, the module has nothing to download.
	dir := t.TempDir()
	requirements := strings.Replace(read(t, filepath.Join(root, "go.mod")), module, "example.com/user", 1)
	write(t, filepath.Join(dir, "go.mod"), requirements+fmt.Sprintf("require %s v0.0.0\nreplace %[1]s => %q\n", module, root))
	write(t, filepath.Join(dir, "go.sum"), read(t, filepath.Join(root, "go.sum")))
	write(t, filepath.Join(dir, "example_test.go"), read(t, record))

	output := run(t, dir, "go", "test", "-v", "-vet=off", ".")
	if got, want := strings.Count(output, "--- PASS: Example"), strings.Count(read(t, record), "// Output:"); got != want || got == 0 {
		t.Errorf("%d of %d examples passed:\n%s", got, want, output)
	}
}
