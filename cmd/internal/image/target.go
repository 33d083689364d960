package image

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/disk/luks"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/mkfs"
)

// DefaultSize is the size of a new image when nothing says otherwise.
const DefaultSize = 1 << 30

// DefaultOptions returns those of a volume whose root belongs to the caller.
func DefaultOptions() mkfs.Options {
	// A host without numeric ids gives -1.
	return mkfs.Options{UID: uint32(max(os.Getuid(), 0)), GID: uint32(max(os.Getgid(), 0)), Mode: 0o755}
}

// A Target is an image that is held in order to be formatted. Nothing in it
// changes before Format has found its arguments sound.
type Target struct {
	// Size is that which was asked for, or else that which the image has. It is
	// zero for a new or empty file.
	Size int64

	// Refit says that Size is only that of a former image in a file of its own,
	// which any other size would serve as well.
	Refit bool

	// WasEncrypted says that the image was encrypted when it was opened.
	WasEncrypted bool

	passphrase []byte // of the new volume, if it is to have one

	flags     *Flags
	name      string
	whole     disk.Device
	file      *disk.File // whole, if it is a regular file that may grow
	formatted bool
}

// OpenTarget opens or creates an image to hold a volume of the given size, or
// zero for any. It refuses one that is in use, and unless force is set, one
// that is not blank.
func (f *Flags) OpenTarget(name string, size int64, force bool) (*Target, error) {
	partitioned := f.Partition.Chosen || f.Subpartition.Chosen
	whole, err := f.openWhole(name, disk.FileOptions{Create: !partitioned})
	if partitioned && errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s: %w; --partition needs a disk that has partitions", name, syscall.ENOENT)
	}
	if err != nil {
		return nil, err
	}
	t := &Target{Size: size, flags: f, name: name, whole: whole}
	if file, ok := whole.(*disk.File); ok && file.Regular() && !partitioned {
		t.file = file
	}
	if err = t.vet(force); err == nil && f.encrypts() {
		t.passphrase, err = f.Key.New(name)
	}
	if err != nil {
		_ = t.Close() // nothing was written
		return nil, Explain(name, err)
	}
	return t, nil
}

func (t *Target) vet(force bool) error {
	if t.file != nil && int64(t.flags.Offset) >= t.whole.Info().Size {
		return nil // all of the volume is yet to be added to the file
	}
	part, err := t.flags.selectPart(t.whole, false)
	if err != nil {
		return err
	}
	defer cli.Waiting(os.Stderr, t.name, "to see whether it is blank and unused")()
	has, asked := part.Info().Size, t.Size
	if asked == 0 {
		t.Size = t.flags.volumeSize(has)
	}
	if t.WasEncrypted, err = checkUnused(part, force); err != nil {
		return err
	}
	var content string
	if t.ownsFile() {
		content, err = describeFile(t.file)
	} else {
		content, err = describeEnds(part, min(has, t.Size+t.flags.overhead()))
	}
	if t.Refit = content != "" && asked == 0 && t.ownsFile(); force {
		return nil
	}
	if content != "" {
		if divided, ok := errors.AsType[*PartitionedError](part.ListPartitions(errors.New(content))); ok {
			return divided
		} else if part.IsMinix() {
			content = "it holds a MINIX volume"
		} else if t.WasEncrypted {
			content = "it holds an encrypted volume"
		}
		return fmt.Errorf("%s; mkfs --force erases it", content)
	}
	return err
}

// checkUnclaimed refuses a volume whose writer came by a way that the file's
// lock does not cover. mkfs.Format would too, but only after makeRoom.
func checkUnclaimed(dev disk.Device) error {
	vol, err := fsys.Open(dev, fsys.Options{ReadOnly: true})
	if err == nil {
		_ = vol.Close() // nothing was written
	}
	if errors.Is(err, syscall.EBUSY) {
		return err
	}
	return nil
}

// ownsFile reports whether the volume is to be all of a regular file.
func (t *Target) ownsFile() bool { return t.file != nil && t.flags.Offset == 0 }

// Format makes a volume of the given size. If it fails, what is left does not
// open as one.
func (t *Target) Format(size int64, opts mkfs.Options) (*layout.Superblock, error) {
	if _, err := layout.Plan(uint64(size/layout.BlockSize), opts.Inodes, opts.JournalBlocks); err != nil {
		return nil, Explain(t.name, err)
	}
	had := t.whole.Info().Size
	dev, err := t.makeVolumeRoom(size)
	if err != nil {
		return nil, Explain(t.name, err)
	}
	if t.flags.encrypts() {
		opts.Seed = nil // a salt that can be guessed would let changed blocks pass their checksums
	}
	if err := mkfs.Format(dev, opts); err != nil {
		if t.ownsFile() && t.file.Resize(0) == nil {
			_ = t.file.Resize(had) // blank, so that the next attempt needs no --force
		}
		return nil, err
	}
	t.formatted = true
	return layout.ReadSuperblock(dev)
}

// makeRoom returns a device of exactly the given size.
func (t *Target) makeRoom(size int64) (disk.Device, error) {
	if t.file != nil {
		if err := t.resizeFile(size); err != nil {
			return nil, err
		}
	}
	part, err := t.flags.selectPart(t.whole, false)
	if err != nil {
		return nil, err
	}
	has := part.Info().Size
	if size > has {
		return nil, fmt.Errorf("it has only %s and cannot grow; leave out --size", cli.FormatSize(has))
	}
	if size == has {
		return part.Device, nil
	}
	// A former volume's last superblock would stand in for a damaged first one.
	last := layout.Addr(has/layout.BlockSize - 1)
	if _, err := layout.ReadCopy(part, last); err == nil {
		if _, err := part.WriteAt(make([]byte, layout.BlockSize), last.Offset()); err != nil {
			return nil, err
		}
	}
	return disk.NewWindow(part.Device, 0, size)
}

// resizeFile grows the file first, so that a size that the host refuses costs
// nothing. A file that is the volume's own is then emptied, so that nothing of
// its past stays in the image or takes space.
func (t *Target) resizeFile(size int64) error {
	end := int64(t.flags.Offset) + size
	if end < size {
		return syscall.EFBIG
	}
	if err := t.file.Resize(max(end, t.file.Info().Size)); err != nil || !t.ownsFile() {
		return err
	}
	if t.WasEncrypted { // emptying alone would leave the keys in the host's free blocks
		_ = luks.Erase(t.file) // a host that is full must not stop what makes room
	}
	if t.file.NextData(0) < t.file.Info().Size {
		if err := t.file.Resize(0); err != nil {
			return err
		}
	}
	return t.file.Resize(size)
}

// Close lets the image go. A file that OpenTarget made is removed again unless
// it was formatted.
func (t *Target) Close() error {
	if t.file == nil || !t.file.Created() || t.formatted {
		return t.whole.Close()
	}
	// Where the host allows, the name goes while the lock still keeps others out.
	if os.Remove(t.name) == nil {
		return t.whole.Close()
	}
	return errors.Join(t.whole.Close(), os.Remove(t.name))
}
