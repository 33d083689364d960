package luks

import (
	"errors"
	"io/fs"
	"math"
	"sync"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/luks/internal/xts"
)

const (
	// maxWrite is the most that is encrypted at once. It bounds each writer's buffer.
	maxWrite = 1 << 20

	// fillsDevice stands for the size of data that ends where the device does.
	fillsDevice = math.MaxInt64
)

// buffers hold ciphertext on its way to the device, since a caller's bytes must not change.
var buffers = sync.Pool{New: func() any { return new([maxWrite]byte) }}

// A device is the decrypted data of a container.
type device struct {
	whole disk.Device // the container, in this view's lane
	*data
}

// data is what the views of a device share.
type data struct {
	segment
	container disk.Device // in no lane
	cipher    *xts.Cipher

	// patching is held while part of a cipher block is changed, so that two writers
	// of its halves do not undo each other.
	patching sync.Mutex
}

// A segment says where in a container the data lies, and how it is encrypted.
type segment struct {
	offset, size int64
	sector       int64
	first        uint64 // the number of its first sector
}

var (
	_ disk.Resizer  = device{}
	_ disk.Reserver = device{}
	_ disk.Queue    = device{}
)

func (d device) Info() disk.Info {
	info := d.container.Info()
	info.Size = min(max(info.Size-d.offset, 0), d.size) &^ (d.sector - 1)
	info.SectorSize = 0
	return info
}

func (d device) check(off, length int64) error { return disk.CheckRange(off, length, d.Info().Size) }

func (d device) ReadAt(p []byte, off int64) (int, error) {
	return d.transfer(p, off, len(p), d.readBlocks, d.readPart)
}

func (d device) WriteAt(p []byte, off int64) (int, error) {
	return d.transfer(p, off, maxWrite, d.writeBlocks, d.writePart)
}

type move func(p []byte, off int64) (int, error)

// transfer cuts a range into runs of whole cipher blocks, of at most limit bytes,
// and the parts of a block at its ends. A volume's own transfers have no such parts.
func (d device) transfer(p []byte, off int64, limit int, blocks, part move) (done int, err error) {
	if err := d.check(off, int64(len(p))); err != nil {
		return 0, err
	}
	for done < len(p) && err == nil {
		var n int
		rest, at := p[done:], off+int64(done)
		if within := int(at % xts.BlockSize); within > 0 || len(rest) < xts.BlockSize {
			n, err = part(rest[:min(len(rest), xts.BlockSize-within)], at)
		} else {
			n, err = blocks(rest[:min(len(rest), limit)&^(xts.BlockSize-1)], at)
		}
		done += n
	}
	return done, err
}

func (d device) readBlocks(p []byte, off int64) (int, error) {
	if _, err := d.whole.ReadAt(p, d.offset+off); err != nil {
		return 0, err
	}
	d.cipher.Decrypt(p, p, off)
	return len(p), nil
}

func (d device) writeBlocks(p []byte, off int64) (int, error) {
	buffer := buffers.Get().(*[maxWrite]byte)
	defer buffers.Put(buffer)
	d.cipher.Encrypt(buffer[:], p, off)
	n, err := d.whole.WriteAt(buffer[:len(p)], d.offset+off)
	return n &^ (xts.BlockSize - 1), err
}

func (d device) readPart(p []byte, off int64) (int, error) {
	d.patching.Lock()
	defer d.patching.Unlock()
	block, within := make([]byte, xts.BlockSize), off%xts.BlockSize
	if _, err := d.readBlocks(block, off-within); err != nil {
		return 0, err
	}
	return copy(p, block[within:]), nil
}

func (d device) writePart(p []byte, off int64) (int, error) {
	d.patching.Lock()
	defer d.patching.Unlock()
	block, within := make([]byte, xts.BlockSize), off%xts.BlockSize
	if _, err := d.readBlocks(block, off-within); err != nil {
		return 0, err
	}
	copy(block[within:], p)
	if _, err := d.writeBlocks(block, off-within); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Discard spares a cipher block that lies partly outside the range.
func (d device) Discard(off, length int64) error {
	if err := d.check(off, length); err != nil {
		return err
	}
	start, end := disk.RoundUp(off, xts.BlockSize), (off+length)&^(xts.BlockSize-1)
	return d.whole.Discard(d.offset+start, max(end-start, 0))
}

func (d device) Reserve(off, length int64) error {
	if err := d.check(off, length); err != nil {
		return err
	}
	return disk.Reserve(d.container, d.offset+off, length)
}

// Resize gives errors.ErrUnsupported if the container or its header fixes the size.
func (d device) Resize(size int64) error {
	container, ok := d.container.(disk.Resizer)
	switch {
	case !ok || d.size != fillsDevice:
		return errors.ErrUnsupported
	case size < 0 || size%d.sector != 0 || size > math.MaxInt64-d.offset:
		return &fs.PathError{Op: "resize", Path: d.Info().Name, Err: syscall.EINVAL}
	}
	return container.Resize(d.offset + size)
}

func (d device) InLane(l disk.Lane) disk.Device { return device{l.On(d.whole), d.data} }

func (d device) Flush() error { return d.whole.Flush() }
func (d device) Close() error { return d.whole.Close() }
