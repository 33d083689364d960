//go:build linux

package fusefs

import (
	"bytes"
	"slices"
	"testing"

	"github.com/inodefs/inodefs/fsys"
)

// A mount meets this only when a read ahead is held up in the kernel during a truncate.
func TestPagesReadPastTheEndStayExposed(t *testing.T) {
	const ino = fsys.RootIno
	tr, earlier := &tree{inodes: newInodeTable()}, span{0, pageSize}
	tr.inodes.change(ino, func(c *cached) { c.exposure = &exposure{ranges: spans{earlier}} })
	asked := span{4 * pageSize, 8 * pageSize}
	tr.cachedRead(ino, asked, bytes.Repeat([]byte{1}, 100), true)
	tr.narrow(ino, tr.inodes.get(ino).exposure, spans{{5 * pageSize, 8 * pageSize}})
	if got := tr.inodes.get(ino).exposure.ranges; !slices.Equal(got, spans{earlier, asked}) {
		t.Errorf("%v are exposed", got)
	}
}
