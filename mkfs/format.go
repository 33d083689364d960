// Package mkfs formats a device as an inodefs volume, empty or filled from a source.
//
// Formatting writes a few blocks, whatever the size, and assumes nothing of what
// the device holds. The superblocks are erased first and written last, so a
// format that fails or crashes leaves the old volume, no volume, or the new one whole.
package mkfs

import (
	"cmp"
	"crypto/rand"
	"crypto/sha512"
	"encoding/binary"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

// Options describe the volume to make. The zero value gives every default.
type Options struct {
	Inodes        uint64 // the default is one for each 8 KiB
	JournalBlocks uint64 // the default is 1/64 of the volume, from 256 KiB to 64 MiB

	Label string
	UUID  [16]byte // the default is drawn with the keys

	// The root directory's owner and permissions. The default mode is 0755.
	UID, GID uint32
	Mode     fsys.Mode

	// Time, if set, is the volume's time of creation, and the clock stands at it
	// while Fill runs.
	Time time.Time

	// Seed, if set, is what the keys are derived from, instead of being random.
	// With Time, it makes equal calls write equal bytes.
	Seed []byte

	// Fill, if set, is given the new volume before it becomes valid. It must not
	// close it. There is nothing to recover yet, so Sync does not reach the device.
	Fill func(fsys.Volume) error
}

// Format makes the whole of a device an inodefs volume. It refuses a volume that
// a writer is using, with EBUSY, but nothing else: whatever is there is lost. Only
// the device's lock, if it has one, keeps two calls of Format apart.
func Format(dev disk.Device, opts Options) error {
	sb, err := newSuperblock(dev.Info().Size, opts)
	if err != nil {
		return err
	}
	if err := eraseSuperblocks(dev, sb.Last()); err != nil {
		return err
	}
	if err := writeRoot(dev, sb, opts); err != nil {
		return err
	}
	var commit uint64
	if opts.Fill != nil {
		if commit, err = fill(dev, sb, opts); err != nil {
			return err
		}
	}
	if err := writeAtRest(dev, sb, commit); err != nil {
		return err
	}
	if err := sb.KeepLogFloor(dev); err != nil {
		return err
	}
	if err := dev.Flush(); err != nil {
		return err
	}
	return sb.WriteCopies(dev, 0, sb.Last())
}

func (o Options) now() time.Time {
	if o.Time.IsZero() {
		return time.Now()
	}
	return o.Time
}

func newSuperblock(size int64, opts Options) (*layout.Superblock, error) {
	if err := layout.CheckLabel(opts.Label); err != nil {
		return nil, err
	}
	geometry, err := layout.Plan(uint64(size/layout.BlockSize), opts.Inodes, opts.JournalBlocks)
	if err != nil {
		return nil, err
	}
	seed := opts.Seed
	if len(seed) == 0 {
		seed = []byte(rand.Text())
	}
	keys := sha512.Sum512(seed)
	keys[6], keys[8] = keys[6]&0x0f|0x40, keys[8]&0x3f|0x80 // a version 4 UUID
	return &layout.Superblock{
		Sequence: 1,
		UUID:     cmp.Or(opts.UUID, [16]byte(keys[:])),
		HashKey:  [16]byte(keys[16:]),
		Salt:     layout.Salt(binary.LittleEndian.Uint32(keys[32:])),
		Created:  opts.now().Unix(),
		Label:    opts.Label,
		Geometry: geometry,
	}, nil
}

// writeRoot writes the tables of a volume whose only inode is an empty root.
func writeRoot(dev disk.Device, sb *layout.Superblock, opts Options) error {
	state := layout.NewBlock(sb.StateRef())
	(&layout.State{FreeBlocks: sb.DataBlocks(), UsedInodes: 1, InodeHigh: 1, Generation: 1}).Put(state)

	ref, bit := sb.InodeBitmapRef(layout.RootInode)
	bitmap := layout.NewBlock(ref)
	layout.Bitmap(layout.Body(bitmap)).Set(bit, 1)

	ref, slot := sb.InodeRef(layout.RootInode)
	table, now := layout.NewBlock(ref), layout.TimeOf(opts.now())
	root := layout.Inode{
		Mode:  uint16(fsys.TypeDir | cmp.Or(opts.Mode, 0o755)&fsys.PermMask),
		Links: 2, UID: opts.UID, GID: opts.GID, Generation: 1, Parent: layout.RootInode,
		Atime: now, Mtime: now, Ctime: now, Btime: now,
	}
	root.Put(layout.InodeSlot(table, slot))

	for _, block := range [...][]byte{state, bitmap, table} {
		layout.Seal(block, sb.Salt, 0)
		if _, err := dev.WriteAt(block, layout.ReadHeader(block).Addr.Offset()); err != nil {
			return err
		}
	}
	return nil
}

// writeAtRest writes the claim and the journal of a volume that nobody has open.
func writeAtRest(dev disk.Device, sb *layout.Superblock, commit uint64) error {
	for i := range layout.Addr(layout.ClaimBlocks) {
		addr := sb.Claim.Start + i
		if _, err := dev.WriteAt(layout.FreeClaim(sb, addr), addr.Offset()); err != nil {
			return err
		}
	}
	_, err := dev.WriteAt(sb.EncodeJournalHeads(layout.JournalHead{Sequence: 1, Commit: commit}), sb.Journal.Start.Offset())
	return err
}
