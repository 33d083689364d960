package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestErrorsBecomeOneLineAndAStatus(t *testing.T) {
	missing := &fs.PathError{Op: "open", Path: "a\nb", Err: fs.ErrNotExist}
	for _, c := range []struct {
		args         string
		err          error
		status, fsck int
		line         string
	}{
		{"A", nil, 0, 0, ""},
		{"A B C", missing, 1, 8, `x: a\nb: file does not exist`},
		{"A", errors.Join(missing, errors.New("and more")), 1, 8, `x: a\nb: file does not exist; and more`},
		{"A", fmt.Errorf("%w, %w", fs.ErrClosed, fs.ErrExist), 1, 8, "x: file already closed, file already exists"},
		{"A", Exit(4, nil), 4, 4, ""},
		{"A", errors.Join(Exit(4, nil), errors.New("not saved")), 4, 4, "x: not saved"},
		{"A", Exit(4, errors.New("damage")), 4, 4, "x: damage"},
		{"A", Usagef("no"), 2, 16, "x: no; see 'x sub --help'"},
		{"", nil, 2, 16, "x: missing IMAGE; see 'x sub --help'"},
		{"A --what", nil, 2, 16, "x: unknown flag: --what; see 'x sub --help'"},
	} {
		for own, want := range map[bool]int{false: c.status, true: c.fsck} {
			var stderr strings.Builder
			root := &cobra.Command{Use: "x"}
			sub := &cobra.Command{Use: "sub", Args: Args("IMAGE", "[PATH...]"), RunE: func(*cobra.Command, []string) error { return c.err }}
			if own {
				SetStatuses(sub, 8, 16)
			}
			root.AddCommand(sub)
			root.SetErr(&stderr)
			status := Run(root, strings.Fields("sub "+c.args))
			if line := strings.TrimSuffix(stderr.String(), "\n"); status != want || line != c.line {
				t.Errorf("%q, %v: got %d and %q, want %d and %q", c.args, c.err, status, line, want, c.line)
			}
		}
	}
}

func TestEscapeLeavesOnlyWhatIsSafeToShow(t *testing.T) {
	for name, want := range map[string]string{
		"plain é 日本":        "plain é 日本",
		"a\x1b[2Jb\r\n\x7f": `a\x1b[2Jb\r\n\x7f`,
		"\u009b\xff\u202e":  `\u009b\xff\u202e`,
	} {
		if got := Escape(name); got != want {
			t.Errorf("Escape(%q) = %q, want %q", name, got, want)
		}
	}
}
