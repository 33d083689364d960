package mintool

import (
	"context"
	"io"
	"os"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/outfile"
)

// save copies the file to dst on the host.
func (s *source) save(ctx context.Context, dst string) error {
	return outfile.Write(ctx, dst, s.image, outfile.Contents{Stream: s.stream, Fill: s.fill})
}

func (s *source) fill(ctx context.Context, file *os.File) error {
	progress := cli.NewProgress(os.Stderr, "minget", s.Size)
	defer progress.Done()
	if err := s.copySparse(ctx, &watchedFile{file: file, progress: progress}); err != nil {
		return err
	}
	return file.Truncate(s.Size)
}

// A watchedFile is written from front to back, and shows how far.
type watchedFile struct {
	file     io.WriterAt
	progress *cli.Progress
	end      int64
}

func (w *watchedFile) WriteAt(p []byte, off int64) (int, error) {
	n, err := w.file.WriteAt(p, off)
	w.progress.Add(off + int64(n) - w.end)
	w.end = off + int64(n)
	return n, err
}
