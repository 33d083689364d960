package transfer

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer/internal/tar"
)

// maxNesting bounds a path's depth times its length, and so the memory of a walk,
// which holds the path of each directory that it is in. That allows 2,048 levels
// of the longest names, and 23,170 of the shortest.
const maxNesting = 1 << 30

var (
	errIsImage = errors.New("this is the image itself, and is not copied")
	errTooDeep = fmt.Errorf("it is too many directories deep: %w", syscall.ENAMETOOLONG)
)

func tooDeep(depth, length int) bool { return int64(depth)*int64(length) > maxNesting }

// An entry is one name of a source, with the file that it names.
type entry struct {
	name  string // in its directory; empty for the top
	path  string // from the top, which is "."
	depth int    // 0 for the top
	err   error  // why it could not be read; if set, nothing below counts

	fsys.Attr
	target string // of a symbolic link
	xattrs map[string][]byte

	// implied marks a directory that a tar needs but does not describe.
	implied bool

	// dense marks a regular file that is known, unopened, to have no holes.
	dense bool

	// A source marks the names of one file with the same id, or gives linkTo,
	// the path of an earlier name. A sink heeds only linkTo.
	id     fileID
	linkTo string

	// A source gives a regular file's contents as open. A sink reads them, at
	// most once, through data.
	open func() (*contents, error)
	data func(use func(*data) error) error
}

// A fileID tells apart a source's files that have several names.
type fileID struct{ device, inode uint64 }

// The contents of a regular file are its spans of data, between holes.
type contents struct {
	spans  []tar.Span
	bytes  []byte    // those of the spans end to end, if they are in memory
	reader io.Reader // or else where to read them
	closer io.Closer // may be nil
}

type walkOptions struct {
	wantData bool        // most files will be opened, so reading ahead pays
	image    fs.FileInfo // see Options.Image
	warn     func(error) // see Options.Warn

	// A source need not read what this picks, and need not leave it out either.
	exclude func(path string, isDir bool) bool
}

func topEntry() *entry { return &entry{path: "."} }

func (e *entry) child(name string) *entry {
	child := &entry{name: name, path: name, depth: e.depth + 1}
	if e.depth > 0 {
		child.path = e.path + "/" + name
	}
	return child
}

func (e *entry) excludedBy(exclude func(path string, isDir bool) bool) bool {
	return exclude != nil && e.depth > 0 && exclude(e.path, e.Mode.IsDir())
}

// vet returns the reason, if there is one, why an entry cannot be copied.
func (e *entry) vet() error {
	switch {
	case e.err != nil:
		return e.err
	case tooDeep(e.depth, len(e.path)):
		return errTooDeep
	case e.depth > 0:
		return vetName(e.name)
	}
	return nil
}

// vetName returns an error unless name is one component that leads down.
func vetName(name string) error {
	if name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00") {
		return fmt.Errorf("%q is not a valid name: %w", name, syscall.EINVAL)
	}
	return nil
}

// baseName returns the topName of a source at a path with slashes.
func baseName(source string) string {
	if name := path.Base(source); vetName(name) == nil {
		return name
	}
	return "."
}

// below joins a path to the top's, without the cleaning that would change the
// meaning of ".." after a symbolic link.
func below(top, path string) string {
	if path == "." {
		return top
	}
	return strings.TrimSuffix(strings.TrimSuffix(top, "/."), "/") + "/" + path
}

// bare strips from an error the paths that package os puts on it.
func bare(err error) error {
	if wrapped, ok := errors.AsType[*os.LinkError](err); ok {
		return wrapped.Err
	}
	// An error from deeper down that names a path names the image, and is kept.
	if wrapped, ok := errors.AsType[*fs.PathError](err); ok {
		if errno, ok := errors.AsType[syscall.Errno](wrapped); ok && errno.Error() == wrapped.Err.Error() {
			return wrapped.Err
		}
	}
	return err
}
