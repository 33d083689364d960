package fsys

import (
	"io"
	"io/fs"
	"syscall"

	"github.com/inodefs/inodefs/fsys/internal/volume"
)

// ReadDir returns the directory's next n entries, or io.EOF if there are no
// more; with n <= 0, all that are left. They come in no particular order, and
// without "." and "..".
func (f *File) ReadDir(n int) ([]fs.DirEntry, error) {
	listed, err := f.nextEntries(n)
	entries := make([]fs.DirEntry, len(listed))
	for i, e := range listed {
		entries[i] = &listedEntry{f.view, f.name, e}
	}
	return entries, err
}

// Readdir is ReadDir with each entry's Lstat, which takes permission to search
// the directory. An entry that is removed meanwhile is left out.
func (f *File) Readdir(n int) ([]fs.FileInfo, error) {
	var infos []fs.FileInfo
	for {
		listed, listErr := f.nextEntries(n)
		for _, e := range listed {
			err := f.step("readdir", f.view.steps.RLocker(), func(c *viewCall, dir pinned) error {
				if err := c.permit(dir.Attr, maySearch); err != nil {
					return err
				}
				file, exists, err := c.probe(place{dir: dir, name: e.Name})
				if exists {
					infos = append(infos, &fileInfo{e.Name, file.Attr})
				}
				return err
			})
			if err != nil {
				return infos, err
			}
		}
		if n <= 0 || len(infos) > 0 || listErr != nil {
			return infos, listErr
		}
	}
}

func (f *File) nextEntries(n int) (entries []DirEntry, err error) {
	f.cursor.Lock()
	defer f.cursor.Unlock()
	err = f.use("readdir", mayRead, func(v Volume, ino Ino) (err error) {
		if !f.isDir {
			return syscall.ENOTDIR
		}
		entries, err = listEntries(v, ino, &f.position, n)
		return err
	})
	if err == nil && n > 0 && len(entries) == 0 {
		err = io.EOF
	}
	return entries, err
}

// listEntries returns up to n entries of dir, or all if n <= 0, and advances position.
func listEntries(v Volume, dir Ino, position *uint64, n int) (entries []DirEntry, err error) {
	err = v.ReadDir(dir, *position, func(e DirEntry) bool {
		*position = e.Next
		if !volume.IsDots(e.Name) {
			entries = append(entries, e)
		}
		return n <= 0 || len(entries) < n
	})
	return entries, err
}

// A listedEntry is an fs.DirEntry. As in package os, Info goes by the path.
type listedEntry struct {
	view  *FS
	dir   string
	entry DirEntry
}

func (e *listedEntry) Name() string               { return e.entry.Name }
func (e *listedEntry) IsDir() bool                { return e.entry.Type.IsDir() }
func (e *listedEntry) Type() fs.FileMode          { return e.entry.Type.FileMode() }
func (e *listedEntry) Info() (fs.FileInfo, error) { return e.view.Lstat(e.dir + "/" + e.entry.Name) }
func (e *listedEntry) String() string             { return fs.FormatDirEntry(e) }
