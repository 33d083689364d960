package minix

import (
	"fmt"
	"math/bits"
	"sync"
	"syscall"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
)

// A Volume is an open MINIX volume. The device must not change under it.
type Volume struct {
	readOnly

	dev    disk.Device
	sb     Superblock
	report func(error)
	usage  func() (fsys.Usage, error)

	mu          sync.Mutex // guards the rest
	links       map[fsys.Ino]link
	directories map[fsys.Ino]*directory
	cachedNames int                // in all of directories
	zoneCounts  map[fsys.Ino]int64 // of the files whose count took reading
}

var _ fsys.Volume = (*Volume)(nil)

// Open opens the MINIX volume on dev. Of the options only Report counts. The
// error wraps [ErrNotMinix] if dev holds something else.
func Open(dev disk.Device, opts fsys.Options) (*Volume, error) {
	sb, err := ReadSuperblock(dev)
	if err != nil {
		return nil, err
	}
	v := &Volume{
		dev:         dev,
		sb:          sb,
		links:       map[fsys.Ino]link{fsys.RootIno: {parent: fsys.RootIno}},
		directories: map[fsys.Ino]*directory{},
		zoneCounts:  map[fsys.Ino]int64{},
	}
	root, err := v.Inode(fsys.RootIno)
	if err != nil {
		return nil, err
	}
	if !root.Mode.IsDir() {
		return nil, v.damage("the root is not a directory")
	}
	v.report, v.usage = opts.Report, sync.OnceValues(v.countUsage)
	return v, nil
}

// Superblock returns the volume's geometry.
func (v *Volume) Superblock() Superblock { return v.sb }

// StatFS implements fsys.Volume. Its blocks are the volume's data zones.
func (v *Volume) StatFS() (fsys.Usage, error) { return v.usage() }

func (v *Volume) countUsage() (fsys.Usage, error) {
	u := fsys.Usage{
		BlockSize: v.sb.ZoneSize(),
		Blocks:    uint64(v.sb.dataZones()),
		Inodes:    uint64(v.sb.Inodes),
		MaxName:   v.sb.NameLength,
		ReadOnly:  true,
	}
	var err error
	if u.FreeInodes, err = v.countFree(v.sb.inodeMap(), int64(u.Inodes)); err != nil {
		return u, err
	}
	u.FreeBlocks, err = v.countFree(v.sb.zoneMap(), int64(u.Blocks))
	return u, err
}

// countFree counts the clear bits among bits 1 to last of a bitmap.
func (v *Volume) countFree(bitmap, last int64) (uint64, error) {
	var free uint64
	block := make([]byte, v.sb.BlockSize)
	for bit := int64(0); bit <= last; {
		if err := v.read(block, bitmap+bit/8); err != nil {
			return 0, err
		}
		if bit == 0 {
			block[0] |= 1
		}
		for _, b := range block {
			if left := last + 1 - bit; left < 8 {
				b |= 0xff << max(left, 0)
			}
			free += uint64(bits.OnesCount8(^b))
			bit += 8
		}
	}
	return free, nil
}

// GetXattr implements fsys.Volume. The format has no extended attributes.
func (*Volume) GetXattr(fsys.Ino, string) ([]byte, error) { return nil, fsys.ErrNoXattr }

// ListXattr implements fsys.Volume.
func (*Volume) ListXattr(fsys.Ino) ([]string, error) { return nil, nil }

// Forget implements fsys.Volume. No inode is ever freed, so holds need no count.
func (*Volume) Forget(fsys.Ino, uint64) {}

// Sync implements fsys.Volume.
func (*Volume) Sync() error { return nil }

// Close implements fsys.Volume.
func (*Volume) Close() error { return nil }

func (v *Volume) read(p []byte, off int64) error {
	if len(p) == 0 {
		return nil
	}
	if _, err := v.dev.ReadAt(p, off); err != nil {
		return v.reported(err)
	}
	return nil
}

func (v *Volume) damage(format string, args ...any) error {
	return v.reported(fmt.Errorf("%s: %w", fmt.Sprintf(format, args...), syscall.EIO))
}

func (v *Volume) reported(err error) error {
	if v.report != nil {
		v.report(err)
	}
	return err
}
