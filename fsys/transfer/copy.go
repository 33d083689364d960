// Package transfer copies trees between host folders, tar streams and volumes.
//
// [Copy] works as cp -a does. It keeps modes, owners, times, hard and symbolic
// links, devices, extended attributes, ACLs and holes, as far as the
// destination lets the caller. It visits names in byte order, whatever order
// the source keeps them in.
//
// A source is not trusted. No name, link or loop in it makes anything land
// outside the destination, because every name is vetted as one component and
// no symbolic link below the top is followed. A file that is there already is
// replaced only by a whole copy, and a directory never.
package transfer

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

// A Source is a tree to copy, or a single file.
type Source interface {
	// topName returns the name that the tree takes inside a directory, or "."
	// if it stands for the contents of one.
	topName() string

	// describe returns how messages name the file at a path below the top.
	describe(path string) string

	// walk calls visit for the top and then for each file below it, a directory
	// just before its contents, until visit returns an error.
	walk(opts walkOptions, visit func(*entry) error) error
}

// A Destination is where a copy goes.
type Destination interface {
	begin(src Source, opts *Options) (sink, error)
}

// A sink takes the entries of one copy. Each goes into the last directory
// entered and not yet left.
type sink interface {
	enter(dir *entry) error
	leave() error
	add(e *entry) error

	// end is called once, with the error that stopped the copy, if one did.
	end(failure error) error
}

// Options say how to copy. The zero value copies exactly, and stops at the
// first file that it cannot.
type Options struct {
	// Owner, if set, replaces the owner of every file.
	Owner *Owner

	// Umask, if it is not zero, is cleared from every mode, and ACLs are left
	// out, since they could give back what it takes.
	Umask fsys.Mode

	// Epoch, if set, makes the copy depend on the tree alone and not on how it
	// was made: later modify times become Epoch, as do all other times, and
	// every block of zeros becomes a hole, except in a tar.
	Epoch time.Time

	// Image is a host file that the copy neither reads nor replaces, since it
	// holds the volume.
	Image fs.FileInfo

	// Exclude, if set, is asked about each file below the top, by its path from
	// there. A file that it picks is left out, a directory with all that it holds.
	// It may be asked more than once, and from several goroutines.
	Exclude func(path string, isDir bool) bool

	// FillHoles copies holes as zeros, for a reader that knows no sparse files.
	FillHoles bool

	// Copied, if set, is told of each file once it is copied, and of a directory
	// before its contents, by the name that an error would give it in the source.
	Copied func(name string)

	// Progress is told of the bytes of data as they are copied.
	Progress func(bytes int64)

	// Warn is told of what is left out because the destination has no room for
	// its kind: a socket in a tar, an extended attribute that is not supported.
	// It is also told of what a source holds that cannot be read as part of a tree.
	Warn func(error)

	// Skip, if set, is told of each file that cannot be copied, and the copy
	// goes on without it, unless the destination is full or broken.
	Skip func(error)
}

// An Owner is a user and a group.
type Owner struct{ UID, GID uint32 }

// Copy copies a tree. If the destination is a directory the tree goes into it
// under its own name; otherwise the destination becomes the copy. A source
// whose path ends in "." stands for that directory's contents.
func Copy(ctx context.Context, dst Destination, src Source, opts Options) error {
	if opts.Warn == nil {
		opts.Warn = func(error) {}
	}
	to, err := dst.begin(src, &opts)
	if err != nil {
		return err
	}
	c := &copier{ctx: ctx, src: src, sink: to, opts: opts, firstName: map[fileID]string{}}
	return to.end(c.run(true))
}

// A copier carries one tree from a source to a sink.
type copier struct {
	ctx  context.Context
	src  Source
	sink sink
	opts Options

	depth     int               // how many directories the sink is in
	firstName map[fileID]string // where each file with several names went
	buffer    []byte
}

func (c *copier) run(wantData bool) error {
	c.buffer = make([]byte, chunkSize)
	err := c.src.walk(walkOptions{wantData: wantData, image: c.opts.Image, warn: c.opts.Warn, exclude: c.opts.Exclude}, c.visit)
	if err != nil {
		return err
	}
	return c.climbTo(0)
}

func (c *copier) visit(e *entry) error {
	if c.ctx.Err() != nil {
		return context.Cause(c.ctx)
	}
	if e.depth > c.depth {
		return nil // its directory was skipped
	}
	if err := c.climbTo(e.depth); err != nil {
		return err
	}
	if e.excludedBy(c.opts.Exclude) {
		return nil
	}
	err := e.vet()
	if errors.Is(err, errIsImage) && e.depth > 0 {
		c.opts.Warn(c.sourceError(e, err))
		return nil
	}
	if err != nil {
		err = c.sourceError(e, err)
	} else {
		err = c.deliver(e)
	}
	if err == nil && c.opts.Copied != nil {
		c.opts.Copied(c.src.describe(e.path))
	}
	if e.depth == 0 {
		return err
	}
	return c.tolerate(err)
}

func (c *copier) deliver(e *entry) error {
	c.adjust(e)
	if e.Mode.IsDir() {
		err := c.sink.enter(e)
		if err == nil {
			c.depth++
		}
		return err
	}
	if first, copied := c.firstName[e.id]; copied {
		e.linkTo = first
	}
	if e.Mode.IsRegular() && e.linkTo == "" {
		e.data = func(use func(*data) error) error { return c.withData(e, use) }
	}
	err := c.sink.add(e)
	if err == nil && e.id != (fileID{}) && e.linkTo == "" {
		c.firstName[e.id] = e.path
	}
	return err
}

// adjust applies the options to an entry's attributes.
func (c *copier) adjust(e *entry) {
	if owner := c.opts.Owner; owner != nil {
		e.UID, e.GID = owner.UID, owner.GID
	}
	if c.opts.Umask != 0 {
		e.Mode &^= c.opts.Umask & fsys.PermMask
		e.xattrs = maps.Clone(e.xattrs) // the source may keep its own
		delete(e.xattrs, layout.ACLAccess)
		delete(e.xattrs, layout.ACLDefault)
	}
	e.Ctime, e.Btime = c.opts.Epoch, c.opts.Epoch
	if epoch := c.opts.Epoch; !epoch.IsZero() {
		e.Atime = epoch
		if e.implied || e.Mtime.After(epoch) {
			e.Mtime = epoch
		}
	}
}

func (c *copier) climbTo(depth int) error {
	for ; c.depth > depth; c.depth-- {
		if err := c.tolerate(c.sink.leave()); err != nil {
			return err
		}
	}
	return nil
}

// tolerate returns a file's error if it must end the copy, and else reports it.
func (c *copier) tolerate(err error) error {
	if err == nil || c.opts.Skip == nil || c.ctx.Err() != nil || IsFinal(err) {
		return err
	}
	c.opts.Skip(err)
	return nil
}

// IsFinal reports whether an error says that one end of a copy is full or broken,
// so that no other file would fare better.
func IsFinal(err error) bool {
	final := []error{syscall.ENOSPC, syscall.EDQUOT, syscall.EROFS, syscall.ESTALE}
	return slices.ContainsFunc(final, func(cause error) bool { return errors.Is(err, cause) })
}

func (c *copier) sourceError(e *entry, err error) error {
	return pathError(c.src.describe(e.path), err)
}

// pathError blames a path, in place of any that the cause names.
func pathError(path string, cause error) error {
	if cause == nil {
		return nil
	}
	return &fs.PathError{Op: "copy", Path: path, Err: bare(cause)}
}
