package transfer

import (
	"cmp"
	"fmt"
	"path"
	"syscall"

	"github.com/inodefs/inodefs/fsys"
)

var errIntoItself = fmt.Errorf("cannot be copied onto or into itself: %w", syscall.EINVAL)

type volumeDestination struct {
	fs   *fsys.FS
	path string
}

// ToFS returns a path of a volume, to be written as the FS's user.
func ToFS(f *fsys.FS, path string) Destination { return &volumeDestination{f, path} }

func (d *volumeDestination) begin(src Source, opts *Options) (sink, error) {
	dir, name, err := locate(d.path, src, func(path string) (bool, error) {
		attr, err := attrOf(d.fs.Stat(path))
		return attr.Mode.IsDir(), err
	}, path.Split)
	if err != nil {
		return nil, err
	}
	attr, err := attrOf(d.fs.Stat(dir))
	if err != nil {
		return nil, pathError(d.path, err)
	}
	base, err := (&volumePlace{vol: d.fs.Volume(), found: attr}).find(".")
	if err != nil {
		return nil, pathError(d.path, err)
	}
	if from, ok := src.(*volumeSource); ok && from.fs == d.fs {
		if top, err := attrOf(d.fs.Lstat(from.path)); err == nil && base.leadsInto(name, top.Ino) {
			return nil, cmp.Or(pathError(from.path, errIntoItself), base.release())
		}
	}
	return newBuilder(base, name, d.path, dir, opts), nil
}

// A volumePlace is a hold on an inode.
type volumePlace struct {
	vol   fsys.Volume
	found fsys.Attr
}

// leadsInto reports whether a name in the directory is the inode top, or lies
// below it.
func (p *volumePlace) leadsInto(name string, top fsys.Ino) bool {
	peek := func(dir fsys.Ino, name string) fsys.Ino {
		attr, err := p.vol.Lookup(dir, name)
		if err != nil {
			return 0
		}
		p.vol.Forget(attr.Ino, 1)
		return attr.Ino
	}
	met := map[fsys.Ino]bool{0: true}
	for dir := p.found.Ino; !met[dir]; dir = peek(dir, "..") {
		met[dir] = true
	}
	return met[top] || peek(p.found.Ino, name) == top
}

func (p *volumePlace) find(name string) (*volumePlace, error) {
	attr, err := p.vol.Lookup(p.found.Ino, name)
	return &volumePlace{p.vol, attr}, err
}

func (p *volumePlace) lookup(name string) (place, error) { return p.find(name) }

func (p *volumePlace) create(name string, spec fsys.Spec) (place, error) {
	attr, err := p.vol.Create(p.found.Ino, name, spec)
	return &volumePlace{p.vol, attr}, err
}

func (p *volumePlace) link(name string, to place) error {
	attr, err := p.vol.Link(to.attr().Ino, p.found.Ino, name)
	if err == nil {
		p.vol.Forget(attr.Ino, 1)
	}
	return err
}

func (p *volumePlace) rename(from, to string) error {
	return p.vol.Rename(p.found.Ino, from, p.found.Ino, to, fsys.RenameOptions{})
}

func (p *volumePlace) remove(name string) error { return p.vol.Unlink(p.found.Ino, name) }

func (p *volumePlace) attr() fsys.Attr { return p.found }

func (p *volumePlace) writeAt(data []byte, off int64) error {
	_, _, err := p.vol.WriteAt(p.found.Ino, data, off, 0)
	return err
}

func (p *volumePlace) setAttr(change fsys.Change) error {
	_, err := p.vol.SetAttr(p.found.Ino, change)
	return err
}

func (p *volumePlace) hasXattr(name string) bool {
	_, err := p.vol.GetXattr(p.found.Ino, name)
	return err == nil
}

func (p *volumePlace) setXattr(name string, value []byte) error {
	return p.vol.SetXattr(p.found.Ino, name, value, 0)
}

func (p *volumePlace) removeXattr(name string) error { return p.vol.RemoveXattr(p.found.Ino, name) }

func (p *volumePlace) release() error {
	p.vol.Forget(p.found.Ino, 1)
	return nil
}
