package disk

import (
	"fmt"
	"syscall"

	"github.com/inodefs/inodefs/disk/internal/reason"
)

// A window is a range of another device, outside which it touches nothing.
type window struct {
	whole     Device
	off, size int64
}

// NewWindow returns the size bytes of dev that begin at off, as a Device of
// their own. Closing it closes dev.
func NewWindow(dev Device, off, size int64) (Device, error) {
	if whole := dev.Info().Size; CheckRange(off, size, whole) != nil {
		text := fmt.Sprintf("%d bytes at offset %d do not fit in the %d that there are", size, off, whole)
		return nil, reason.New(text, syscall.EINVAL)
	}
	return &window{dev, off, size}, nil
}

func (w *window) Info() Info {
	info := w.whole.Info()
	if info.Size = w.size; w.off > 0 {
		info.SectorSize = 0 // a table here is that of some other disk's image
	}
	return info
}

func (w *window) ReadAt(p []byte, off int64) (int, error) {
	if err := CheckRange(off, int64(len(p)), w.size); err != nil {
		return 0, err
	}
	return w.whole.ReadAt(p, w.off+off)
}

func (w *window) WriteAt(p []byte, off int64) (int, error) {
	if err := CheckRange(off, int64(len(p)), w.size); err != nil {
		return 0, err
	}
	return w.whole.WriteAt(p, w.off+off)
}

func (w *window) Discard(off, length int64) error {
	if err := CheckRange(off, length, w.size); err != nil {
		return err
	}
	return w.whole.Discard(w.off+off, length)
}

func (w *window) Reserve(off, length int64) error {
	if err := CheckRange(off, length, w.size); err != nil {
		return err
	}
	return Reserve(w.whole, w.off+off, length)
}

func (w *window) Flush() error { return w.whole.Flush() }
func (w *window) Close() error { return w.whole.Close() }
