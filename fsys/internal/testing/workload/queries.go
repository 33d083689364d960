package workload

import (
	"fmt"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// stat reads all of an inode that has no offset.
func stat(name string) Op {
	return newOp(always, onInode(name, func(s *session, ino fsys.Ino) (string, error) {
		attr, err := s.GetAttr(ino)
		if err != nil {
			return "", err
		}
		names, err := s.ListXattr(ino)
		return sorted(append(names, volumetest.Describe(attr)), err)
	}), "stat %s", name)
}

func read(name string, off, length int64) Op {
	return newOp(always, onInode(name, func(s *session, ino fsys.Ino) (string, error) {
		p := volumetest.Bytes(0, int(length))
		n, err := s.ReadAt(ino, p, off)
		return digest(p[:n], err)
	}), "read %s %d@%d", name, length, off)
}

func readlink(name string) Op {
	return newOp(always, onInode(name, (*session).Readlink), "readlink %s", name)
}

func getXattr(name, attr string) Op {
	return newOp(always, onInode(name, func(s *session, ino fsys.Ino) (string, error) {
		return digest(s.GetXattr(ino, attr))
	}), "getxattr %s %s", name, attr)
}

// list reads a directory, stopping and resuming after each batch of entries.
func list(name string, batch int) Op {
	return newOp(always, onInode(name, func(s *session, dir fsys.Ino) (string, error) {
		var entries []string
		for from, more := uint64(0), true; more; {
			more = false
			err := s.ReadDir(dir, from, func(e fsys.DirEntry) bool {
				entries = append(entries, fmt.Sprintf("%q:%o", e.Name, e.Type))
				from, more = e.Next, len(entries)%batch == 0
				return !more
			})
			if err != nil {
				return "", err
			}
		}
		return sorted(entries, nil)
	}), "list %s by %d", name, batch)
}

// ReadAll reads the whole tree.
func ReadAll() Op {
	return newOp(always, func(s *session) (string, error) {
		tree, err := volumetest.Read(s.Volume)
		var nodes []string
		for name, node := range tree {
			sum, _ := digest(fmt.Append(nil, node.Blocks, node.Xattrs, node.Target), nil)
			nodes = append(nodes, name+" "+sum)
		}
		return sorted(nodes, err)
	}, "read all")
}
