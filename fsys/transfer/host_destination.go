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
	warnOfFakeroot(opts.Warn, d.path, "pipe 'inodefs export' into 'tar -x'")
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
	return reach(p.path, func(path string) error {
		info, err := os.Lstat(path)
		if err != nil {
			return err
		}
		if p.image != nil && os.SameFile(info, p.image) {
			return errors.New("this is the image itself, and is not replaced")
		}
		p.found, _ = hostAttr(info)
		return nil
	})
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
	err = reach(child.path, func(path string) (err error) {
		switch perm := fs.FileMode(spec.Mode).Perm(); spec.Mode.Type() {
		case fsys.TypeRegular:
			child.file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, perm)
			return err
		case fsys.TypeDir:
			return os.Mkdir(path, perm)
		case fsys.TypeSymlink:
			return os.Symlink(spec.Target, path)
		}
		return makeSpecial(path, spec)
	})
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
	return reachBoth(to.(*hostPlace).path, child.path, hardLink)
}

func (p *hostPlace) rename(from, to string) error {
	return reachBoth(below(p.path, from), below(p.path, to), os.Rename)
}

func reachBoth(a, b string, use func(a, b string) error) error {
	return reach(a, func(a string) error {
		return reach(b, func(b string) error { return use(a, b) })
	})
}

func (p *hostPlace) remove(name string) error { return reach(below(p.path, name), os.Remove) }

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
	return reach(p.path, func(path string) error { return setHostAttr(path, change) })
}

func (p *hostPlace) release() error {
	file := p.file
	if p.file = nil; file == nil {
		return nil
	}
	return file.Close()
}
