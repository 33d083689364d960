package manual

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func command(use string) *cobra.Command {
	return &cobra.Command{Use: use, Short: "Do it", Run: func(*cobra.Command, []string) {}}
}

func TestEveryShownCommandGetsAPage(t *testing.T) {
	root, hidden := command("tool"), command("secret")
	hidden.Hidden = true
	root.AddCommand(command("sub FILE"), hidden)
	share := t.TempDir()
	for _, program := range []*cobra.Command{root, command("mkfs.tool")} {
		if err := Write(program, share); err != nil {
			t.Fatal(err)
		}
	}
	got, err := filepath.Glob(filepath.Join(share, "*", "*", "*"))
	if err != nil {
		t.Fatal(err)
	}
	for i := range got {
		got[i] = filepath.ToSlash(strings.TrimPrefix(got[i], share+string(os.PathSeparator)))
	}
	want := []string{
		"bash-completion/completions/tool", "fish/vendor_completions.d/tool.fish",
		"man/man1/tool-sub.1", "man/man1/tool.1", "man/man8/mkfs.tool.8", "zsh/site-functions/_tool",
	}
	if !slices.Equal(got, want) {
		t.Errorf("wrote %q, want %q", got, want)
	}
}

func TestHelpTextIsNotReadAsRequests(t *testing.T) {
	cmd := command("tool FILE")
	cmd.Long = ".profile and a \\n\n'quoted'\n\n  a  table"
	cmd.Flags().StringP("out-file", "o", "-", "write to `FILE`")
	got := page(cmd)
	for _, want := range []string{
		".PP\n\\&.profile and a \\en\n\\(aqquoted\\(aq\n",
		".EX\n  a  table\n.EE\n",
		".TP\n\\fB\\-o\\fR, \\fB\\-\\-out\\-file\\fR \\fIFILE\\fR\nwrite to FILE (default \\-)\n",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("the page lacks %q:\n%s", want, got)
		}
	}
}
