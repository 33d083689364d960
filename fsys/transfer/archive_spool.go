package transfer

import (
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"os"
	"slices"
)

// A spool is the temporary file that holds a tar which came compressed or
// through a pipe. A few compressed bytes can fill it for minutes, so each write
// heeds the context.
//
// The tar may be on its way into an encrypted image, so the file is encrypted too,
// with a key that is only ever in memory.
type spool struct {
	ctx     context.Context
	file    *os.File
	key     cipher.Block
	sealed  []byte // the last write
	written int64
	named   bool // not every host can remove a file that is open
}

func newSpool(ctx context.Context) (*spool, error) {
	secret := make([]byte, 32)
	_, _ = rand.Read(secret) // it cannot fail
	key, err := aes.NewCipher(secret)
	if err != nil {
		return nil, err
	}
	file, err := os.CreateTemp("", "inodefs-*.tar")
	if err != nil {
		return nil, fmt.Errorf("unpacking it in %s: %w; set TMPDIR to another folder", os.TempDir(), bare(err))
	}
	return &spool{ctx: ctx, file: file, key: key, named: os.Remove(file.Name()) != nil}, nil
}

func (s *spool) Write(p []byte) (int, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	s.sealed = slices.Grow(s.sealed[:0], len(p))[:len(p)]
	s.crypt(s.sealed, p, s.written)
	n, err := s.file.Write(s.sealed)
	if s.written += int64(n); err != nil {
		err = fmt.Errorf("unpacking it in %s, after %d MiB: %w; set TMPDIR to a folder with room for the plain tar",
			os.TempDir(), s.written>>20, bare(err))
	}
	return n, err
}

func (s *spool) ReadAt(p []byte, off int64) (int, error) {
	n, err := s.file.ReadAt(p, off)
	s.crypt(p, p[:n], off)
	return n, err
}

// crypt encrypts or decrypts the bytes at an offset, in counter mode. None is written twice.
func (s *spool) crypt(dst, src []byte, off int64) {
	var counter, skipped [aes.BlockSize]byte
	binary.BigEndian.PutUint64(counter[8:], uint64(off/aes.BlockSize))
	stream := cipher.NewCTR(s.key, counter[:])
	stream.XORKeyStream(skipped[:], skipped[:off%aes.BlockSize])
	stream.XORKeyStream(dst, src)
}

func (s *spool) discard() error {
	err := s.file.Close()
	if s.named {
		err = cmp.Or(err, os.Remove(s.file.Name()))
	}
	return err
}
