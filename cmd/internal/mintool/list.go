package mintool

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/minix"
)

// NewList returns the minls command.
func NewList() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "minls [-v] [-p N [-s N]] IMAGE [PATH]",
		Short: "List a file or a directory of a MINIX volume",
		Long: `minls lists a file, or the entries of a directory in the order in which they are
stored. PATH starts at the volume's root, and is the root if it is left out.`,
		Example: "  minls floppy.img\n  minls -p 0 -s 2 disk.img /usr/src",
	}
	return complete(cmd, []string{"IMAGE", "[PATH]"}, func(src *source, _ []string) error {
		return src.list(cmd.OutOrStdout())
	})
}

func (s *source) list(stdout io.Writer) error {
	out, escape := bufio.NewWriter(stdout), cli.Escaper(stdout)
	write := func(line string) { _, _ = out.WriteString(escape(line) + "\n") } // Flush has the error
	if !s.Mode.IsDir() {
		write(listing(s.Inode, s.path))
		return out.Flush()
	}

	write(cmp.Or(strings.TrimSuffix(s.path, "/"), "/") + ":")
	var entryErr error
	err := s.volume.ReadDir(s.Ino, 0, func(e fsys.DirEntry) bool {
		var in minix.Inode
		if in, entryErr = s.volume.Inode(e.Ino); entryErr == nil {
			write(listing(in, e.Name))
		}
		return entryErr == nil
	})
	if err = cmp.Or(err, entryErr); err != nil {
		err = s.failed(err)
	}
	return cmp.Or(out.Flush(), err)
}

// listing returns the classic line, whose mode tells only directories from the
// rest and has only the nine permissions.
func listing(in minix.Inode, name string) string {
	return fmt.Sprintf("%s %9d %s", in.Mode.FileMode()&(fs.ModeDir|fs.ModePerm), in.Size, name)
}
