package main

import (
	"cmp"
	"context"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
)

// An adopting volume gives each new file an owner, or with none that of its directory.
// A command acts as the administrator, whose files the image's own user could not
// change through a mount.
type adopting struct {
	fsys.Volume
	owner *transfer.Owner
}

func (v adopting) Create(dir fsys.Ino, name string, spec fsys.Spec) (fsys.Attr, error) {
	parent, err := v.GetAttr(dir)
	if err != nil {
		return fsys.Attr{}, err
	}
	owner := cmp.Or(v.owner, &transfer.Owner{UID: parent.UID, GID: parent.GID})
	spec.UID, spec.GID = owner.UID, owner.GID
	return v.Volume.Create(dir, name, spec)
}

// A removing volume counts the names that are removed. Once ctx has ended it lists
// nothing more, which ends the removal of a tree.
type removing struct {
	fsys.Volume
	ctx      context.Context
	progress *cli.Progress
}

func (v removing) Unlink(dir fsys.Ino, name string) error { return v.count(v.Volume.Unlink(dir, name)) }
func (v removing) Rmdir(dir fsys.Ino, name string) error  { return v.count(v.Volume.Rmdir(dir, name)) }

func (v removing) count(err error) error {
	if err == nil {
		v.progress.Add(1)
	}
	return err
}

func (v removing) ReadDir(dir fsys.Ino, from uint64, yield func(fsys.DirEntry) bool) error {
	if err := context.Cause(v.ctx); err != nil {
		return err
	}
	return v.Volume.ReadDir(dir, from, yield)
}
