package transfer

import (
	"context"
	"crypto/sha256"
	"fmt"
	"hash"
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

// Totals say how much a copy would make.
type Totals struct {
	Files int64 // of every kind, each once however many names it has
	Bytes int64 // of data, as Options.Progress counts it

	// The bytes that the files would take in a volume, beside their inodes,
	// lie between these.
	MinSpace, MaxSpace int64

	// Digest identifies everything that the copy would keep. It is set only
	// under Options.Epoch.
	Digest []byte
}

// What Totals.MaxSpace allows for the records of a tree whose nodes are half full.
const (
	recordOverhead = 40 // beside its name or value
	fitsInInode    = 64 // records and targets that are surely no larger need no block
)

// Measure goes through a source as Copy would, without copying. It reads the
// files' data only under Options.Epoch. It reports no warnings or progress.
func Measure(ctx context.Context, src Source, opts Options) (Totals, error) {
	m := &measurer{}
	if !opts.Epoch.IsZero() {
		m.digest = sha256.New()
	}
	opts.Warn, opts.Progress, opts.Copied = func(error) {}, nil, nil
	c := &copier{ctx: ctx, src: src, sink: m, opts: opts, firstName: map[fileID]string{}}
	err := m.end(c.run(m.digest != nil))
	return m.Totals, err
}

// A measurer is the sink that only counts.
type measurer struct {
	Totals
	digest hash.Hash
}

func (m *measurer) enter(dir *entry) error {
	m.MaxSpace += blockSize
	return m.add(dir)
}

func (*measurer) leave() error { return nil }

func (m *measurer) add(e *entry) error {
	m.MaxSpace += 2 * int64(len(e.name)+recordOverhead)
	m.note("name %q %q\n", e.path, e.linkTo)
	if e.linkTo != "" {
		return nil
	}
	m.Files++
	if e.Mode.Type() == fsys.TypeSymlink {
		m.note("symlink %q\n", e.target)
		m.addRecords(len(e.target))
	} else {
		m.note("mode %o %d:%d\n", e.Mode, e.Device.Major, e.Device.Minor)
	}
	m.note("owner %d:%d mtime %d.%09d\n", e.UID, e.GID, e.Mtime.Unix(), e.Mtime.Nanosecond())
	xattrBytes := 0
	for _, name := range slices.Sorted(maps.Keys(e.xattrs)) {
		m.note("xattr %q %x\n", name, e.xattrs[name])
		xattrBytes += 2 * (len(name) + len(e.xattrs[name]) + recordOverhead)
	}
	m.addRecords(xattrBytes)
	if !e.Mode.IsRegular() {
		return nil
	}
	if m.digest == nil && e.dense {
		m.Bytes += e.Size
		m.addPiece(e.Size, 0, e.Size)
		return nil
	}
	return e.data(m.addData)
}

func (m *measurer) addData(d *data) error {
	pieces := 0
	addPiece := func(off, length int64) {
		m.addPiece(d.entry.Size, off, length)
		pieces++
	}
	for _, span := range d.spans {
		if m.Bytes += span.Length; m.digest == nil {
			addPiece(span.Offset, span.Length)
		}
	}
	var err error
	if m.digest != nil {
		m.note("size %d\n", d.entry.Size)
		err = d.writeTo(func(p []byte, off int64) error {
			addPiece(off, int64(len(p)))
			m.note("data %d %d\n", off, len(p))
			_, err := m.digest.Write(p)
			return err
		})
	}
	m.addRecords(2 * recordOverhead * (pieces - 1))
	return err
}

func (m *measurer) addPiece(fileSize, off, length int64) {
	if fileSize > layout.InlineSize {
		m.MinSpace += max(length-layout.InlineSize, 0)
		m.MaxSpace += disk.RoundUp(off%blockSize+length, blockSize)
	}
}

func (m *measurer) addRecords(bytes int) {
	if bytes > fitsInInode {
		m.MaxSpace += disk.RoundUp(int64(bytes), blockSize)
	}
}

func (m *measurer) note(format string, args ...any) {
	if m.digest != nil {
		fmt.Fprintf(m.digest, format, args...)
	}
}

func (m *measurer) end(failure error) error {
	if m.digest != nil {
		m.Digest = m.digest.Sum(nil)
	}
	return failure
}
