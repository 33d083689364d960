// Package workload makes sequences of operations, and runs them on the engine
// and on the model in step.
//
// An [Op] names files by path, so it means the same on any volume. A [Pair]
// runs each on both and fails the test where they disagree. It can keep a
// history of the model's states, which tells what a crash may leave.
package workload

import (
	"fmt"
	"hash/crc32"
	"path"
	"slices"
	"strings"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// An Op is one call to a volume, with the lookups that it needs. A path in it
// starts at the root, or with "#0" to "#3" at the inode held in that slot.
type Op struct {
	text              string
	run               func(*session) (result string, err error)
	needs             int64 // bytes that it may store; it may not give ENOSPC if negative
	syncs             bool
	evenWithSnapshots bool   // which otherwise make any change need space
	copies            string // the path of a file for all of which it needs space, under a snapshot
	span              *span  // set if it may proceed in steps
}

// A span is the range of a file that an operation goes through front to back.
type span struct {
	path        string
	off, length int64 // off is negative for the end of the file
	counted     bool  // the operation tells how far it got
	first       func(length int64) Op
}

func (op Op) String() string { return op.text }

func newOp(needs int64, run func(*session) (string, error), format string, args ...any) Op {
	return Op{text: fmt.Sprintf(format, args...), run: run, needs: needs}
}

// always is the need of an operation that must work on a full volume.
const always = -1

// Slots is how many inodes a workload can hold at once.
const Slots = 4

// A session is one volume, and the inodes that the workload holds on it.
type session struct {
	fsys.Volume
	held    [Slots]fsys.Ino // zero if empty, which stands for the root
	written int64           // the count of the last write

	instant disk.Device     // see OpenInstant
	then    volumetest.Tree // what it must hold
}

func (s *session) resolve(name string) (fsys.Ino, error) {
	dir := fsys.RootIno
	if strings.HasPrefix(name, "#") {
		dir, name = max(s.held[name[1]-'0'], fsys.RootIno), name[2:]
	}
	return volumetest.Resolve(s.Volume, dir, name)
}

// keep puts a hold in a slot, and gives back the one that was there.
func (s *session) keep(slot int, ino fsys.Ino) {
	if old := s.held[slot]; old != 0 {
		s.Forget(old, 1)
	}
	s.held[slot] = ino
}

// created describes what a call made, and gives back its hold.
func (s *session) created(attr fsys.Attr, err error) (string, error) {
	if err == nil {
		s.Forget(attr.Ino, 1)
	}
	return describe(attr, err)
}

func describe(attr fsys.Attr, err error) (string, error) { return volumetest.Describe(attr), err }

func digest(p []byte, err error) (string, error) {
	return fmt.Sprintf("%d bytes with checksum %08x", len(p), crc32.ChecksumIEEE(p)), err
}

func sorted(list []string, err error) (string, error) {
	slices.Sort(list)
	return strings.Join(list, " "), err
}

// onInode calls do with the inode at a path.
func onInode(name string, do func(*session, fsys.Ino) (string, error)) func(*session) (string, error) {
	return func(s *session) (string, error) {
		ino, err := s.resolve(name)
		if err != nil {
			return "", err
		}
		return do(s, ino)
	}
}

// onEntry calls do with the directory and the last name of a path.
func onEntry(name string, do func(*session, fsys.Ino, string) (string, error)) func(*session) (string, error) {
	dir, base := path.Split(name)
	return onInode(dir, func(s *session, ino fsys.Ino) (string, error) { return do(s, ino, base) })
}
