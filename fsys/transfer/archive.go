package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer/internal/tar"
)

// An Archive is a Source: the tree that unpacking a tar would leave, whatever
// the order of its members. It stands for a directory's contents, and may be
// copied more than once.
type Archive struct {
	name     string
	plain    io.ReaderAt // the tar, not compressed
	spool    *spool      // holds it, unless the caller's file does
	top      *member
	warnings *[]error // by pointer, so that an Archive stays comparable
}

// A member is a file of an archive. Its hard links share it.
type member struct {
	header   *tar.Header        // nil for a directory that is only implied
	dataAt   int64              // in the plain tar; no two members' are equal
	linked   bool               // it has had more than one name
	children map[string]*member // nil unless it is a directory
}

// OpenArchive reads the list of a tar that is plain, or compressed with gzip,
// bzip2, xz, zstd, lz4, lzma or lzip. For compress, lzop, legacy lz4 and the newer
// filters of xz, it runs the host's gzip, lzop, lz4 or xz. Unless r is a plain tar
// in a regular file, which must then stay open, it is unpacked into one temporary
// file. The name is for messages.
//
// Each copy tells Options.Warn of what the tar holds that the tree does not, and
// of a tar that ends after a whole member with no end marker.
func OpenArchive(ctx context.Context, r io.Reader, name string) (*Archive, error) {
	a := &Archive{name: name, warnings: new([]error), top: &member{children: map[string]*member{}}}
	if err := a.unpack(ctx, r); err != nil {
		return nil, cmp.Or(pathError(name, cmp.Or(context.Cause(ctx), err)), a.Close())
	}
	return a, nil
}

// Close removes the temporary file, if there is one.
func (a *Archive) Close() error {
	if a.spool == nil {
		return nil
	}
	return a.spool.discard()
}

// list reads the members of a plain tar, as far as its end marker.
func (a *Archive) list(ctx context.Context, plain io.Reader) error {
	for members := tar.NewReader(plain); ctx.Err() == nil; {
		h, err := members.Next()
		switch {
		case errors.Is(err, tar.ErrNoEnd):
			*a.warnings = append(members.Warnings(), errNoEnd)
			return nil
		case errors.Is(err, io.EOF):
			*a.warnings = members.Warnings()
			return nil
		case err != nil:
			return err
		}
		if err := a.insert(h, members.Offset()); err != nil {
			return fmt.Errorf("%s: %w", h.Name, err)
		}
	}
	return ctx.Err()
}

// insert adds a member, in the place of any earlier one of that name.
func (a *Archive) insert(h *tar.Header, dataAt int64) (err error) {
	m := &member{header: h, dataAt: dataAt}
	if h.HardLink != "" {
		if m, err = a.linkTarget(h.HardLink); err != nil {
			return err
		}
	}
	names, err := splitMember(h.Name)
	if err != nil {
		return err
	}
	dir, old, name := a.top, a.top, ""
	for _, step := range names {
		if old == nil {
			old = &member{children: map[string]*member{}}
			dir.children[name] = old
		}
		if old.children == nil {
			return fmt.Errorf("%s is not a directory, and no link is followed: %w", name, syscall.ENOTDIR)
		}
		dir, old, name = old, old.children[step], step
	}
	switch isDir := m.header.Attr.Mode.IsDir(); {
	case isDir && old != nil && old.children != nil:
		old.header = h
		return nil
	case isDir:
		m.children = map[string]*member{}
	case old == a.top || old != nil && len(old.children) > 0:
		return syscall.EISDIR
	}
	dir.children[name] = m
	return nil
}

func (a *Archive) linkTarget(path string) (*member, error) {
	names, err := splitMember(path)
	if err != nil {
		return nil, err
	}
	m := a.top
	for _, name := range names {
		if m = m.children[name]; m == nil {
			break
		}
	}
	if m == nil || m.children != nil {
		return nil, fmt.Errorf("it is a hard link to %s, which is no earlier file of the tar: %w", path, syscall.ENOENT)
	}
	m.linked = true
	return m, nil
}

func (*Archive) topName() string { return "." }

func (a *Archive) describe(path string) string { return a.name + ": " + path }

func (a *Archive) walk(opts walkOptions, visit func(*entry) error) error {
	for _, warning := range *a.warnings {
		opts.warn(pathError(a.name, warning))
	}
	return a.descend(topEntry(), a.top, visit)
}

func (a *Archive) descend(e *entry, m *member, visit func(*entry) error) error {
	if m.header == nil {
		e.Mode, e.Mtime, e.implied = fsys.TypeDir|0o755, time.Now(), true
	} else {
		e.fromMember(m.header)
		e.open = func() (*contents, error) {
			spans := m.header.Spans
			return &contents{spans: spans, reader: io.NewSectionReader(a.plain, m.dataAt, tar.DataSize(spans))}, nil
		}
	}
	if m.linked {
		e.id = fileID{inode: uint64(m.dataAt)}
	}
	if err := visit(e); err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(m.children)) {
		if err := a.descend(e.child(name), m.children[name], visit); err != nil {
			return err
		}
	}
	return nil
}
