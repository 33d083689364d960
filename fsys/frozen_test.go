package fsys_test

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// The images in testdata were written by released versions, and never change.
// Every later version must open each, read all of it, and write to it.

func loadFrozen(t *testing.T, name string) *disktest.Device {
	t.Helper()
	p := volumetest.Paths{T: t}
	packed, err := os.ReadFile(name)
	p.Must(err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	p.Must(err)
	image, err := io.ReadAll(r)
	p.Must(err)
	dev := disktest.New(int64(len(image)))
	_, err = dev.WriteAt(image, 0)
	p.Must(err)
	return dev
}

// manifest describes a volume, a line for each snapshot and each name. It leaves out the space that
// a file takes, which finishing a trim changes.
func manifest(v fsys.Volume) string {
	stamp := func(t time.Time) string { return fmt.Sprintf("%d.%09d", t.Unix(), t.Nanosecond()) }
	tree, _ := volumetest.ReadAll(v) // each node has its own error
	var b strings.Builder
	snapshots, _ := v.(*fsys.Engine).Snapshots()
	for _, s := range snapshots {
		fmt.Fprintf(&b, "snapshot %+q id=%d time=%s\n", s.Name, s.ID, stamp(s.Time))
	}
	for _, name := range slices.Sorted(maps.Keys(tree)) {
		n, contents, xattrs := tree[name], sha256.New(), sha256.New()
		for _, off := range slices.Sorted(maps.Keys(n.Blocks)) {
			fmt.Fprintf(contents, "%d:%s", off, n.Blocks[off])
		}
		fmt.Fprint(contents, n.Target)
		for _, key := range slices.Sorted(maps.Keys(n.Xattrs)) {
			fmt.Fprintf(xattrs, "%s=%s", key, n.Xattrs[key])
		}
		fmt.Fprintf(&b, "%+q ino=%d mode=%o links=%d owner=%d:%d size=%d dev=%d:%d times=%s,%s,%s,%s contents=%.8x xattrs=%.8x lost=%t",
			name, n.Ino, uint32(n.Mode), n.Links, n.UID, n.GID, n.Size, n.Device.Major, n.Device.Minor,
			stamp(n.Atime), stamp(n.Mtime), stamp(n.Ctime), stamp(n.Btime), contents.Sum(nil), xattrs.Sum(nil), n.Err != nil)
		if n.Flags != 0 {
			fmt.Fprintf(&b, " flags=%b", n.Flags)
		}
		b.WriteByte('\n')
	}
	return b.String()
}

func wantManifest(t *testing.T, v fsys.Volume, want string) {
	t.Helper()
	got := manifest(v)
	for line := range strings.Lines(want) {
		if !strings.Contains(got, line) {
			t.Errorf("missing: %s", line)
		}
	}
	if len(got) != len(want) {
		t.Errorf("the volume holds:\n%s", got)
	}
}

// wantSnapshotsOf requires a volume that has been changed to have the snapshots of a
// manifest still. It then rolls back to the first, and deletes that.
func wantSnapshotsOf(t *testing.T, e *fsys.Engine, want string) {
	p, got := volumetest.Paths{Volume: e, T: t}, manifest(e)
	for line := range strings.Lines(want) {
		if !strings.HasPrefix(line, `"/`) && !strings.Contains(got, line) {
			t.Errorf("missing after a change: %s", line)
		}
	}
	snapshots, err := e.Snapshots()
	if p.Must(err); len(snapshots) == 0 {
		return
	}
	first, err := volumetest.ReadSnapshot(e, snapshots[0].Name)
	p.Must(err)
	p.Must(e.Rollback(snapshots[0].Name, fsys.RollbackOptions{DeleteLater: true}))
	p.Must(e.DeleteSnapshot(snapshots[0].Name))
	p.WantTree(first)
}

func TestFrozenImagesCanBeReadAndWritten(t *testing.T) {
	images, err := filepath.Glob("testdata/format*/*.img.gz")
	if len(images) < 2 {
		t.Fatalf("found only %q (%v)", images, err)
	}
	for _, image := range images {
		t.Run(image, func(t *testing.T) {
			p, dev := volumetest.Paths{T: t}, loadFrozen(t, image)
			want, err := os.ReadFile(strings.TrimSuffix(image, ".img.gz") + ".manifest")
			p.Must(err)
			p.Must(volumetest.Check(dev))

			reader, err := fsys.Open(dev, fsys.Options{ReadOnly: true})
			p.Must(err)
			wantManifest(t, reader, string(want))
			p.Must(reader.Close())

			f := volumetest.Defaults(0).On(t, dev)
			wantManifest(t, f.Volume, string(want))
			view, data := fsys.NewFS(f.Volume), volumetest.Bytes(1, 100_000)
			p.Must(view.WriteFile("wide/new", data, 0o644))
			p.Must(view.RemoveAll("attrs"))
			f.Write(f.Ino("files/fragmented"), data, 1000)
			f.Reopen()
			if !bytes.Equal(f.ReadFile("wide/new"), data) || !bytes.Equal(f.Read(f.Ino("files/fragmented"), 1000, len(data)), data) {
				t.Error("what was written reads back wrong")
			}
			wantSnapshotsOf(t, f.Volume.(*fsys.Engine), string(want))
			for _, report := range f.Reports() {
				if !strings.Contains(report.Error(), "lost its data") {
					t.Error(report)
				}
			}
		})
	}
}

// withFeatures returns the frozen image with feature flags that no version knows.
func withFeatures(t *testing.T, features layout.Features) *disktest.Device {
	p, dev := volumetest.Paths{T: t}, loadFrozen(t, "testdata/format1/clean.img.gz")
	sb, err := layout.ReadSuperblock(dev)
	p.Must(err)
	sb.Features = features
	p.Must(sb.WriteCopies(dev, 0, sb.Last()))
	return dev
}

const unknownFeature = 1 << 63

func TestUnknownIgnorableFeatureIsKeptWithItsSpareBytes(t *testing.T) {
	p, dev := volumetest.Paths{T: t}, withFeatures(t, layout.Features{Ignorable: unknownFeature})
	sb, err := layout.ReadSuperblock(dev)
	p.Must(err)
	root, _ := sb.InodeRef(layout.RootInode)
	spares := []struct {
		addr   layout.Addr
		offset int
		salt   layout.Salt
	}{{0, 400, 0}, {sb.State.Start, 200, sb.Salt}, {root.Addr, layout.HeaderSize + 120, sb.Salt}}

	block := make([]byte, layout.BlockSize)
	for _, s := range spares {
		_, err := dev.ReadAt(block, s.addr.Offset())
		p.Must(err)
		block[s.offset] = 0x5a
		layout.Seal(block, s.salt, layout.ReadHeader(block).Commit)
		_, err = dev.WriteAt(block, s.addr.Offset())
		p.Must(err)
	}
	f := volumetest.Defaults(0).On(t, dev)
	f.WriteFile("new", volumetest.Bytes(1, 5000))
	f.Shut()

	spares[0].addr = sb.Last() // the copy, which opening has brought in line
	for _, s := range spares {
		if _, err := dev.ReadAt(block, s.addr.Offset()); err != nil || block[s.offset] != 0x5a {
			t.Errorf("block %d has lost its spare byte (%v)", s.addr, err)
		}
	}
	if after, err := layout.ReadCopy(dev, sb.Last()); err != nil || after.Features != sb.Features {
		t.Errorf("the superblock is now %+v (%v)", after, err)
	}
}

func TestUnknownFeatureForbidsWhatItsClassSays(t *testing.T) {
	for features, readable := range map[layout.Features]bool{{ReadOnly: unknownFeature}: true, {Required: unknownFeature}: false} {
		dev := withFeatures(t, features)
		calls := dev.Record()
		if _, err := fsys.Open(dev, fsys.Options{}); !errors.Is(err, layout.ErrNewer) || !errors.Is(err, syscall.ENOTSUP) {
			t.Errorf("%+v, for writing: %v", features, err)
		}
		switch v, err := fsys.Open(dev, fsys.Options{ReadOnly: true}); {
		case readable && err == nil:
			if got := (volumetest.Paths{Volume: v, T: t}).ReadFile("files/tiny"); string(got) != "fits in its inode\n" {
				t.Errorf("read %q", got)
			}
		case readable || !errors.Is(err, layout.ErrNewer):
			t.Errorf("%+v, for reading: %v", features, err)
		}
		if calls.Len() > 0 {
			t.Errorf("%+v: the device was changed by %v", features, calls.Calls())
		}
	}
}
