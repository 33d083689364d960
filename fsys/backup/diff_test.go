package backup_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/backup"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

func TestDiffListsWhatWasAddedRemovedAndChanged(t *testing.T) {
	f, data := volumetest.New(t, 8*mib), volumetest.Bytes(1, 100*block)
	for _, name := range []string{"d", "gone", "quiet"} {
		f.Mkdir(name)
	}
	for _, name := range []string{"d/same", "d/stealthy", "d/rewritten", "d/mode", "d/xattr", "gone/f", "type"} {
		f.WriteFile(name, data)
	}
	sparse, tiny := f.WriteFile("sparse", nil), f.WriteFile("tiny", []byte("a"))
	f.Truncate(sparse, 1<<50)
	f.Symlink("a", "link")
	before := snapshotOf(f, "before")

	// Until the clock moves, only the bytes tell.
	f.Write(f.Ino("d/stealthy"), []byte{^data[len(data)-1]}, int64(len(data)-1))
	f.Write(f.Ino("d/rewritten"), data, 0)
	f.Write(sparse, []byte("x"), 1<<49)
	f.Write(tiny, []byte("b"), 0)
	f.Remove("link")
	f.Symlink("b", "link")
	f.Clock.Advance(time.Second)
	f.Change(f.Ino("d/mode"), fsys.Change{Fields: fsys.ChangeMode, Mode: 0o600})
	f.Must(f.SetXattr(f.Ino("d/xattr"), "user.a", nil, 0))
	f.Move("gone", "quiet/here")
	f.Remove("type")
	f.Mkdir("type")

	var got strings.Builder
	f.Must(backup.Diff(t.Context(), before, snapshotOf(f, "after"), func(c backup.Change) error {
		_, err := fmt.Fprintf(&got, "%c%c%s ", " +-M"[c.Kind], c.Type.String()[0], c.Path)
		return err
	}))
	const want = "M-/d/mode M-/d/stealthy M-/d/xattr -d/gone --/gone/f Ml/link +d/quiet/here +-/quiet/here/f M-/sparse M-/tiny --/type +d/type "
	if got.String() != want {
		t.Errorf("got  %s\nwant %s", &got, want)
	}
}
