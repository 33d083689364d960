//go:build linux

package daemon

import (
	"fmt"
	"os"
	"strings"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
)

// warnOfUnmappedRoot tells of a root directory whose owner or group has no number
// in this user namespace. The kernel lets nobody change such a file.
func (c *Config) warnOfUnmappedRoot(vol fsys.Volume) {
	root, err := vol.GetAttr(fsys.RootIno)
	if err != nil {
		return // the volume has reported it
	}
	if c.mount.UID != nil {
		root.UID = *c.mount.UID
	}
	if c.mount.GID != nil {
		root.GID = *c.mount.GID
	}
	if !isMapped("uid_map", root.UID) || !isMapped("gid_map", root.GID) {
		// It is for whoever mounts, wherever the log goes.
		fmt.Fprintf(os.Stderr, "inodefs: %s: its root belongs to %d:%d, which this user namespace does not map; -o uid=%d,gid=%d shows every file as yours\n",
			cli.Escape(c.Image), root.UID, root.GID, os.Geteuid(), os.Getegid())
	}
}

// isMapped looks for an id in one of the tables of user_namespaces(7).
func isMapped(name string, id uint32) bool {
	table, err := os.ReadFile("/proc/self/" + name)
	for line := range strings.Lines(string(table)) {
		var first, outside, count uint32
		if _, err := fmt.Sscan(line, &first, &outside, &count); err == nil && id >= first && id-first < count {
			return true
		}
	}
	return err != nil // a kernel without user namespaces
}
