package mkfs

import (
	"cmp"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

// fill runs opts.Fill on a volume that has no superblock yet, and returns the
// number of its last commit.
func fill(dev disk.Device, sb *layout.Superblock, opts Options) (commit uint64, err error) {
	behind := newWriteBehind(dev, regionsEnd(sb).Offset())
	defer func() { err = cmp.Or(behind.finish(), err) }()
	s := &scaffold{Device: behind, sb: sb, aside: disk.NewMemory(dev.Info().Size)}
	if err := cmp.Or(writeAtRest(s, sb, 0), sb.WriteCopies(s, 0, sb.Last())); err != nil {
		return 0, err
	}
	volume, err := fsys.Open(s, fsys.Options{CommitInterval: -1, Atime: fsys.NoAtime, NoDiscard: true, Now: opts.now})
	if err != nil {
		return 0, err
	}
	if err := cmp.Or(opts.Fill(volume), volume.Close()); err != nil {
		return 0, err
	}
	head := make([]byte, layout.BlockSize)
	_, err = s.ReadAt(head, sb.Journal.Start.Offset())
	return layout.ReadHeader(head).Commit, err
}

// regionsEnd returns the block after the last region, wherever they lie.
func regionsEnd(sb *layout.Superblock) (end layout.Addr) {
	for _, region := range sb.Regions() {
		end = max(end, region.End())
	}
	return end
}

// A scaffold lets the engine work on a volume that is still being made. It keeps
// the superblocks, the claim and the journal's heads in memory, and drops the
// log and every flush: until the superblocks are written a crash has nothing to
// damage. That also keeps all that is random or timed out of the image.
type scaffold struct {
	disk.Device
	sb    *layout.Superblock
	aside *disk.Memory
}

// route returns where a transfer goes. None crosses the edge of a region.
func (s *scaffold) route(off int64) disk.Device {
	a := layout.Addr(off / layout.BlockSize)
	if a == 0 || a == s.sb.Last() || s.sb.Claim.Contains(a) || s.sb.Journal.Contains(a) {
		return s.aside
	}
	return s.Device
}

func (s *scaffold) ReadAt(p []byte, off int64) (int, error) { return s.route(off).ReadAt(p, off) }

func (s *scaffold) WriteAt(p []byte, off int64) (int, error) {
	if s.sb.Log().Contains(layout.Addr(off / layout.BlockSize)) {
		return len(p), nil
	}
	return s.route(off).WriteAt(p, off)
}

// Reserve has nothing to protect: if the host fills, there is no volume.
func (s *scaffold) Reserve(int64, int64) error { return nil }

func (s *scaffold) Info() disk.Info { return s.aside.Info() }
func (s *scaffold) Flush() error    { return nil }
