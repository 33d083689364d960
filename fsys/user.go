package fsys

import "slices"

// A User is an identity for [FS.As]. UID 0 is the administrator, who has every
// capability.
type User struct {
	UID, GID uint32
	Groups   []uint32 // the supplementary groups
}

func (u User) privileged() bool { return u.UID == 0 }

func (u User) inGroup(gid uint32) bool {
	return u.GID == gid || slices.Contains(u.Groups, gid)
}

// controls reports whether u may do what only a file's owner may.
func (u User) controls(file Attr) bool { return u.privileged() || u.UID == file.UID }

// leaves returns the mode that is left to file when u's call clears its set-id bits.
func (u User) leaves(file Attr) Mode {
	return file.Mode.WithoutSetID(u.privileged() || u.inGroup(file.GID))
}
