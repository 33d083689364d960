package mintool

import (
	"context"
	"os"

	"github.com/inodefs/inodefs/cmd/internal/outfile"
)

// save copies the file to dst on the host.
func (s *source) save(ctx context.Context, dst string) error {
	return outfile.Write(ctx, dst, s.image, outfile.Contents{Stream: s.stream, Fill: s.fill})
}

func (s *source) fill(ctx context.Context, file *os.File) error {
	if err := s.copySparse(ctx, file); err != nil {
		return err
	}
	return file.Truncate(s.Size)
}
