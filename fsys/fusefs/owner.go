//go:build linux

package fusefs

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/inodefs/inodefs/fsys"
)

// An owner is the user and the group that a mount shows for every file. Where one
// is nil, the stored id is shown. No id that is hidden can be changed.
type owner struct{ uid, gid *uint32 }

// over returns the ids that are shown for stored ones.
func (o owner) over(uid, gid uint32) fuse.Owner {
	if o.uid != nil {
		uid = *o.uid
	}
	if o.gid != nil {
		gid = *o.gid
	}
	return fuse.Owner{Uid: uid, Gid: gid}
}

// spare takes the hidden ids out of a change. A chown to what is shown succeeds,
// and any other is refused, since it could not take effect.
func (o owner) spare(change *fsys.Change) error {
	shown := o.over(change.UID, change.GID)
	if change.Fields&fsys.ChangeUID != 0 && shown.Uid != change.UID || change.Fields&fsys.ChangeGID != 0 && shown.Gid != change.GID {
		return syscall.EPERM
	}
	change.Fields &^= when(o.uid != nil, fsys.ChangeUID) | when(o.gid != nil, fsys.ChangeGID)
	return nil
}

// shownAttr returns a file's attributes with the ids that the kernel knows it by.
func (t *tree) shownAttr(ino fsys.Ino) (fsys.Attr, error) {
	attr, err := t.vol.GetAttr(ino)
	shown := t.owner.over(attr.UID, attr.GID)
	attr.UID, attr.GID = shown.Uid, shown.Gid
	return attr, err
}

// ownerOfNew returns the ids to store for a file that caller makes in dir. One that
// will be hidden is the directory's.
func (t *tree) ownerOfNew(dir fsys.Ino, caller fuse.Caller) (uid, gid uint32, _ error) {
	if caller.Uid == unnamed || caller.Gid == unnamed { // by O_TMPFILE, which not every kernel checks
		return 0, 0, syscall.EOVERFLOW
	}
	if t.owner == (owner{}) {
		return caller.Uid, caller.Gid, nil
	}
	parent, err := t.vol.GetAttr(dir)
	if t.owner.uid != nil {
		caller.Uid = parent.UID
	}
	if t.owner.gid != nil {
		caller.Gid = parent.GID
	}
	return caller.Uid, caller.Gid, err
}
