package engine

import "syscall"

// ReadAt implements Volume. With an error it gives the blocks before the bad one.
func (e *Engine) ReadAt(ino Ino, p []byte, off int64) (int, error) {
	return e.readAt(ino, p, off, e.opts.Atime)
}

func (e *Engine) readAt(ino Ino, p []byte, off int64, policy AtimePolicy) (n int, _ error) {
	if off < 0 {
		return 0, syscall.EINVAL
	}
	defer e.files.share(ino).unshare()
	for {
		got, file, err := e.readStep(ino, p[n:], off+int64(n))
		if n += got; err != nil {
			return n, err
		}
		if n == len(p) || off+int64(n) >= file.size {
			if len(p) > 0 {
				e.accessed(ino, file.atime, policy)
			}
			return n, nil
		}
	}
}

// readStep reads the beginning of p, straight into it if it is whole blocks.
func (e *Engine) readStep(ino Ino, p []byte, off int64) (int, fileState, error) {
	skip := int(off % blockSize)
	direct := skip == 0 && (len(p) >= blockSize || len(p) == 0)
	buf := p[:min(len(p)/blockSize, maxStep)*blockSize]
	if !direct {
		stage := stages.Get().(*[maxStep * blockSize]byte)
		defer stages.Put(stage)
		buf = stage[:min(blocksFor(int64(skip+len(p))), maxStep)*blockSize]
	}
	file, sound, err := e.readBlocks(ino, blockOf(off), buf)
	if err != nil {
		buf = buf[:sound*blockSize]
	}
	n := int(min(int64(min(len(buf)-skip, len(p))), file.size-off))
	if n <= 0 {
		return 0, file, err
	}
	if !direct {
		copy(p[:n], buf[skip:])
	}
	return n, file, err
}
