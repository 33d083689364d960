package transfer

import (
	"errors"
	"io/fs"
	"os"

	"github.com/inodefs/inodefs/fsys"
)

// hostAttr makes up what Windows does not have: files belong to root, and
// none is writable by others.
func hostAttr(info fs.FileInfo) (fsys.Attr, fileID) {
	attr := fsys.Attr{Size: info.Size(), Allocated: info.Size(), Atime: info.ModTime(), Mtime: info.ModTime()}
	switch {
	case info.IsDir():
		attr.Mode = fsys.TypeDir | 0o755
	case info.Mode()&(fs.ModeSymlink|fs.ModeIrregular) != 0: // a junction is irregular
		attr.Mode = fsys.TypeSymlink | 0o777
	default:
		attr.Mode = fsys.TypeRegular | fsys.Mode(info.Mode().Perm())&0o644
	}
	return attr, fileID{}
}

type hostFile struct{ *os.File }

func openForReading(path string) (hostFile, error) {
	file, err := os.Open(path)
	return hostFile{file}, err
}

func (hostFile) nextData(int64) (int64, error) { return 0, errors.ErrUnsupported }
func (hostFile) nextHole(int64) (int64, error) { return 0, errors.ErrUnsupported }

func makeSpecial(string, fsys.Spec) error { return errors.ErrUnsupported }

func hardLink(old, path string) error { return os.Link(old, path) }

func setHostAttr(path string, change fsys.Change) error {
	if change.Fields&fsys.ChangeMode == 0 {
		return nil // an owner, or the times of a symbolic link, which os would follow
	}
	if change.Fields&fsys.ChangeMtime != 0 {
		if err := os.Chtimes(path, change.Atime, change.Mtime); err != nil {
			return err
		}
	}
	return os.Chmod(path, fs.FileMode(change.Mode).Perm())
}

func readHostXattrs(string) (map[string][]byte, error) { return nil, nil }

func (*hostPlace) hasXattr(string) bool          { return false }
func (*hostPlace) setXattr(string, []byte) error { return errors.ErrUnsupported }
func (*hostPlace) removeXattr(string) error      { return errors.ErrUnsupported }
