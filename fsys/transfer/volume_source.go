package transfer

import (
	"fmt"
	"io"
	"io/fs"
	"slices"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
)

var errLoop = fmt.Errorf("this directory has been met before, so the volume is damaged: %w", syscall.ELOOP)

type volumeSource struct {
	fs   *fsys.FS
	path string
}

// FromFS returns the tree at a path of a volume, as the FS's user may read it.
// If the path names a symbolic link, that is what is copied.
func FromFS(f *fsys.FS, path string) Source { return &volumeSource{f, path} }

func (s *volumeSource) topName() string             { return baseName(s.path) }
func (s *volumeSource) describe(path string) string { return below(s.path, path) }

func (s *volumeSource) walk(opts walkOptions, visit func(*entry) error) error {
	top, err := attrOf(s.fs.Lstat(s.path))
	if err != nil {
		return pathError(s.path, err)
	}
	w := volumeWalk{vol: s.fs.Volume(), visit: visit, exclude: opts.exclude, met: map[fsys.Ino]bool{}}
	e := topEntry()
	e.Attr = top
	return w.descend(e)
}

func attrOf(info fs.FileInfo, err error) (fsys.Attr, error) {
	if err != nil {
		return fsys.Attr{}, err
	}
	return fsys.AttrOf(info), nil
}

type volumeWalk struct {
	vol     fsys.Volume
	visit   func(*entry) error
	exclude func(path string, isDir bool) bool
	met     map[fsys.Ino]bool // directories, each of which has one name in a sound volume
}

// descend visits an entry whose Attr is known, and all below it.
func (w *volumeWalk) descend(e *entry) error {
	if e.excludedBy(w.exclude) {
		return nil
	}
	var names []string
	if e.err = e.vet(); e.err == nil {
		names, e.err = w.read(e)
	}
	if err := w.visit(e); err != nil || e.err != nil {
		return err
	}
	for _, name := range names {
		child := e.child(name)
		if child.err = child.vet(); child.err == nil {
			child.Attr, child.err = w.vol.Lookup(e.Ino, name)
		}
		held := child.err == nil
		err := w.descend(child)
		if held {
			w.vol.Forget(child.Ino, 1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// read completes an entry, and returns the names in it if it is a directory.
func (w *volumeWalk) read(e *entry) (names []string, err error) {
	if e.xattrs, err = w.readXattrs(e.Ino); err != nil {
		return nil, err
	}
	switch e.Mode.Type() {
	case fsys.TypeDir:
		return w.list(e.Ino)
	case fsys.TypeSymlink:
		e.target, err = w.vol.Readlink(e.Ino)
	case fsys.TypeRegular:
		e.open = func() (*contents, error) { return w.open(e.Ino, e.Size) }
	}
	if e.Links > 1 {
		e.id = fileID{inode: uint64(e.Ino)}
	}
	return nil, err
}

func (w *volumeWalk) list(dir fsys.Ino) (names []string, err error) {
	if w.met[dir] {
		return nil, errLoop
	}
	w.met[dir] = true
	err = w.vol.ReadDir(dir, 0, func(entry fsys.DirEntry) bool {
		if entry.Name != "." && entry.Name != ".." {
			names = append(names, entry.Name)
		}
		return true
	})
	slices.Sort(names)
	return slices.Compact(names), err
}

func (w *volumeWalk) readXattrs(ino fsys.Ino) (map[string][]byte, error) {
	names, err := w.vol.ListXattr(ino)
	if err != nil || len(names) == 0 {
		return nil, err
	}
	xattrs := make(map[string][]byte, len(names))
	for _, name := range names {
		if xattrs[name], err = w.vol.GetXattr(ino, name); err != nil {
			return nil, err
		}
	}
	return xattrs, nil
}

func (w *volumeWalk) open(ino fsys.Ino, size int64) (*contents, error) {
	spans, err := findSpans(size,
		func(off int64) (int64, error) { return w.vol.NextData(ino, off) },
		func(off int64) (int64, error) { return w.vol.NextHole(ino, off) })
	return &contents{spans: spans, reader: &spanReader{file: volumeFile{w.vol, ino}, spans: spans}}, err
}

// A volumeFile is a regular file as an io.ReaderAt.
type volumeFile struct {
	vol fsys.Volume
	ino fsys.Ino
}

func (f volumeFile) ReadAt(p []byte, off int64) (int, error) {
	n, err := f.vol.ReadAt(f.ino, p, off)
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}
