package transfer_test

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
)

// fenced returns an empty destination, and beside it a folder that holds the
// file "kept". The test fails if anything but the destination changes.
func fenced(t *testing.T) (inside, outside string) {
	dir := t.TempDir()
	inside, outside = filepath.Join(dir, "inside"), filepath.Join(dir, "outside")
	wantError(t, os.Mkdir(inside, 0o755), nil)
	wantError(t, os.Mkdir(outside, 0o755), nil)
	wantError(t, os.WriteFile(filepath.Join(outside, "kept"), []byte("kept"), 0o644), nil)
	state := func() string {
		var stream bytes.Buffer
		wantError(t, transfer.Copy(context.Background(), transfer.ToTar(&stream), transfer.FromHost(outside), transfer.Options{}), nil)
		names, _ := filepath.Glob(dir + "/*")
		kept, _ := os.Stat(filepath.Join(outside, "kept"))
		if linked, err := os.Lstat(filepath.Join(inside, "link")); err == nil && os.SameFile(linked, kept) {
			return "linked"
		}
		return stream.String() + strings.Join(names, " ")
	}
	before := state()
	t.Cleanup(func() {
		if state() != before {
			t.Error("something outside the destination changed")
		}
	})
	return inside, outside
}

func TestNoTarReachesOutsideTheDestination(t *testing.T) {
	for _, members := range []string{
		"../outside/kept=x",
		"a/ a/../../new=x",
		"s->../outside s/kept=x",
		"s->OUTSIDE s/new=x",
		"s->OUTSIDE s/ s/new=x",
		"s->OUTSIDE/kept s=x",
		"d/ d->OUTSIDE d/new=x",
		"link=>../outside/kept",
		"link=>OUTSIDE/kept",
		"s->OUTSIDE link=>s/kept",
		"s->OUTSIDE/kept link=>s link=x",
		"OUTSIDE/kept=x",
		".->OUTSIDE new=x",
	} {
		t.Run(members, func(t *testing.T) {
			for _, streamed := range []bool{true, false} {
				inside, outside := fenced(t)
				list := strings.Fields("./ " + members)
				for i := range list {
					list[i] = strings.ReplaceAll(list[i], "OUTSIDE", outside)
				}
				stream := bytes.NewReader(tarOf(t, list...))
				src := transfer.FromStream(stream, ".")
				if !streamed {
					archive, err := transfer.OpenArchive(t.Context(), stream, "tar")
					if err != nil {
						continue
					}
					t.Cleanup(func() { wantError(t, archive.Close(), nil) })
					src = archive
				}
				// Some are refused and some are harmless: the fence is the judge.
				_ = transfer.Copy(t.Context(), transfer.ToHost(inside), src, transfer.Options{Skip: func(error) {}})
			}
		})
	}
}

func TestALinkAlreadyInTheDestinationIsNotFollowed(t *testing.T) {
	inside, outside := fenced(t)
	wantError(t, os.Symlink(outside, filepath.Join(inside, "d")), nil)
	wantError(t, os.Symlink(filepath.Join(outside, "kept"), filepath.Join(inside, "f")), nil)
	var skipped error
	opts := transfer.Options{Skip: func(err error) { skipped = err }}
	wantError(t, transfer.Copy(t.Context(), transfer.ToHost(inside), openArchive(t, tarOf(t, "d/kept=x", "f=new")), opts), nil)
	wantError(t, skipped, syscall.ENOTDIR)
	if got, err := os.ReadFile(filepath.Join(inside, "f")); string(got) != "new" {
		t.Errorf("f holds %q, error %v", got, err)
	}
}

// A liar is a volume whose root has more entries than the real one.
type liar struct {
	fsys.Volume
	extra map[string]fsys.Ino
}

func (l liar) ReadDir(dir fsys.Ino, from uint64, yield func(fsys.DirEntry) bool) error {
	for name, ino := range l.extra {
		if dir == fsys.RootIno && !yield(fsys.DirEntry{Name: name, Ino: ino, Next: 1}) {
			return nil
		}
	}
	return l.Volume.ReadDir(dir, from, yield)
}

func (l liar) Lookup(dir fsys.Ino, name string) (fsys.Attr, error) {
	if ino, ok := l.extra[name]; ok {
		return l.GetAttr(ino)
	}
	return l.Volume.Lookup(dir, name)
}

func TestADamagedVolumesNamesAndLoopsAreSkipped(t *testing.T) {
	inside, _ := fenced(t)
	v := newVolume(t)
	file := v.WriteFile("sound", []byte("x"))
	extra := map[string]fsys.Ino{"../outside/kept": file, "a/b": file, "": file, "nul\x00": file, "loop": fsys.RootIno}
	skipped := 0
	src := transfer.FromFS(fsys.NewFS(liar{v.Volume, extra}), "/")
	wantError(t, transfer.Copy(t.Context(), transfer.ToHost(inside), src, transfer.Options{Skip: func(error) { skipped++ }}), nil)
	if made, _ := os.ReadDir(inside); skipped != len(extra) || len(made) != 1 {
		t.Errorf("skipped %d entries and made %v", skipped, made)
	}
}

func TestBottomlessNestingIsRefused(t *testing.T) {
	_, err := transfer.OpenArchive(t.Context(), bytes.NewReader(tarOf(t, strings.Repeat("d/", 100_000))), "tar")
	wantError(t, err, syscall.ENAMETOOLONG)
}
