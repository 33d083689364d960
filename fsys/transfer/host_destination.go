package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
)

type hostDestination struct{ path string }

// ToHost returns a path of the host. Nothing else should be changing the
// directories below it meanwhile.
func ToHost(path string) Destination { return &hostDestination{path} }

func (d *hostDestination) begin(src Source, opts *Options) (sink, error) {
	path := d.path
	if info, err := os.Stat(path); err == nil && !info.IsDir() {
		// The caller's own link is written through, as cp does.
		if path, err = filepath.EvalSymlinks(path); err != nil || !info.Mode().IsRegular() {
			return nil, pathError(d.path, fmt.Errorf("neither a regular file nor a directory: %w", syscall.EEXIST))
		}
	}
	dir, name, err := locate(path, src, func(path string) (bool, error) {
		info, err := os.Stat(path)
		return err == nil && info.IsDir(), err
	}, filepath.Split)
	if err != nil {
		return nil, err
	}
	base := &hostPlace{path: dir + "/.", image: opts.Image}
	if err := base.stat(); err != nil {
		return nil, pathError(d.path, err)
	}
	return newBuilder(base, name, path, dir, opts), nil
}

// A hostPlace is a path that leads through no symbolic link below the
// destination, since the builder goes only into what it has seen to be a
// directory, and never replaces one.
type hostPlace struct {
	path  string
	found fsys.Attr
	file  *os.File    // of a regular file that is being written
	image fs.FileInfo // see Options.Image
}

func (p *hostPlace) child(name string) (*hostPlace, error) {
	// Some hosts see more than one component in a name, or a device.
	if !filepath.IsLocal(name) || filepath.Base(name) != name {
		return nil, fmt.Errorf("the host does not allow this name: %w", syscall.EINVAL)
	}
	return &hostPlace{path: below(p.path, name), image: p.image}, nil
}

func (p *hostPlace) stat() error {
	info, err := os.Lstat(p.path)
	if err != nil {
		return err
	}
	if p.image != nil && os.SameFile(info, p.image) {
		return errors.New("this is the image itself, and is not replaced")
	}
	p.found, _ = hostAttr(info)
	return nil
}

func (p *hostPlace) lookup(name string) (place, error) {
	child, err := p.child(name)
	if err != nil {
		return nil, err
	}
	return child, child.stat()
}

func (p *hostPlace) create(name string, spec fsys.Spec) (place, error) {
	child, err := p.child(name)
	if err != nil {
		return nil, err
	}
	switch perm := fs.FileMode(spec.Mode).Perm(); spec.Mode.Type() {
	case fsys.TypeRegular:
		child.file, err = os.OpenFile(child.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
	case fsys.TypeDir:
		err = os.Mkdir(child.path, perm)
	case fsys.TypeSymlink:
		err = os.Symlink(spec.Target, child.path)
	default:
		err = makeSpecial(child.path, spec)
	}
	if err != nil {
		return nil, err
	}
	if err := child.stat(); err != nil {
		return nil, cmp.Or(err, child.release())
	}
	return child, nil
}

func (p *hostPlace) link(name string, to place) error {
	child, err := p.child(name)
	if err != nil {
		return err
	}
	return hardLink(to.(*hostPlace).path, child.path)
}

func (p *hostPlace) rename(from, to string) error {
	return os.Rename(below(p.path, from), below(p.path, to))
}

func (p *hostPlace) remove(name string) error { return os.Remove(below(p.path, name)) }

func (p *hostPlace) attr() fsys.Attr { return p.found }

func (p *hostPlace) writeAt(data []byte, off int64) error {
	_, err := p.file.WriteAt(data, off)
	return err
}

func (p *hostPlace) setAttr(change fsys.Change) error {
	if change.Fields&fsys.ChangeSize != 0 {
		return p.file.Truncate(change.Size)
	}
	// Some hosts write at close, and would then move the modify time.
	if err := p.release(); err != nil {
		return err
	}
	return setHostAttr(p.path, change)
}

func (p *hostPlace) release() error {
	file := p.file
	if p.file = nil; file == nil {
		return nil
	}
	return file.Close()
}
