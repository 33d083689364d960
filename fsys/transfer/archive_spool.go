package transfer

import (
	"cmp"
	"context"
	"fmt"
	"os"
)

// A spool is the temporary file that holds a tar which came compressed or
// through a pipe. A few compressed bytes can fill it for minutes, so each write
// heeds the context.
type spool struct {
	ctx     context.Context
	file    *os.File
	written int64
	named   bool // not every host can remove a file that is open
}

func newSpool(ctx context.Context) (*spool, error) {
	file, err := os.CreateTemp("", "inodefs-*.tar")
	if err != nil {
		return nil, fmt.Errorf("unpacking it in %s: %w; set TMPDIR to another folder", os.TempDir(), bare(err))
	}
	return &spool{ctx: ctx, file: file, named: os.Remove(file.Name()) != nil}, nil
}

func (s *spool) Write(p []byte) (int, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := s.file.Write(p)
	if s.written += int64(n); err != nil {
		err = fmt.Errorf("unpacking it in %s, after %d MiB: %w; set TMPDIR to a folder with room for the plain tar",
			os.TempDir(), s.written>>20, bare(err))
	}
	return n, err
}

func (s *spool) discard() error {
	err := s.file.Close()
	if s.named {
		err = cmp.Or(err, os.Remove(s.file.Name()))
	}
	return err
}
