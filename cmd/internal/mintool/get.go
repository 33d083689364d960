package mintool

import (
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/fsys"
)

// NewGet returns the minget command.
func NewGet() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "minget [-v] [-p N [-s N]] IMAGE SRC [DST]",
		Short: "Copy a regular file out of a MINIX volume",
		Long: `minget copies a regular file to DST, or to standard output. SRC starts at the
volume's root. DST appears whole or not at all, unless it is a device or a pipe,
which is written in place.`,
		Example: "  minget floppy.img /etc/motd\n  minget -p 0 -s 2 disk.img /usr/bin/cc cc",
	}
	return complete(cmd, []string{"IMAGE", "SRC", "[DST]"}, func(src *source, args []string) error {
		if err := src.checkRegular(); err != nil {
			return src.failed(err)
		}
		if len(args) < 3 {
			return src.stream(cmd.OutOrStdout())
		}
		return src.save(cmd.Context(), args[2])
	})
}

func (s *source) checkRegular() error {
	switch s.Mode.Type() {
	case fsys.TypeRegular:
		return nil
	case fsys.TypeDir:
		return errors.New("not a regular file but a directory; 'inodefs get' copies those")
	case fsys.TypeSymlink:
		target, err := s.volume.Readlink(s.Ino)
		if err != nil {
			return err
		}
		return fmt.Errorf("not a regular file but a symbolic link to %s", target)
	}
	return errors.New("not a regular file")
}

// stream writes the whole file, with zeros for its holes.
func (s *source) stream(w io.Writer) error { return s.copyRange(context.Background(), w, 0, s.Size) }

// copySparse writes the file's data at its offsets, and skips its holes.
func (s *source) copySparse(ctx context.Context, w io.WriterAt) error {
	for end := int64(0); ; {
		start, err := s.volume.NextData(s.Ino, end)
		if errors.Is(err, syscall.ENXIO) {
			return nil
		}
		if err == nil {
			end, err = s.volume.NextHole(s.Ino, start)
		}
		if err != nil {
			return s.failed(err)
		}
		if err := s.copyRange(ctx, io.NewOffsetWriter(w, start), start, end); err != nil {
			return err
		}
	}
}

func (s *source) copyRange(ctx context.Context, w io.Writer, off, end int64) error {
	buf := make([]byte, min(end-off, 1<<20))
	for off < end {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		n, err := s.volume.ReadAt(s.Ino, buf[:min(end-off, int64(len(buf)))], off)
		if err == nil && n == 0 {
			err = io.ErrUnexpectedEOF
		}
		if err != nil {
			return s.failed(err)
		}
		if _, err := w.Write(buf[:n]); err != nil {
			return err
		}
		off += int64(n)
	}
	return nil
}
