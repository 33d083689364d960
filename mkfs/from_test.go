package mkfs_test

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer"
	"github.com/inodefs/inodefs/mkfs"
)

var (
	buildEpoch   = time.Unix(1_700_000_000, 0)
	reproducibly = transfer.Options{Epoch: buildEpoch, Owner: &transfer.Owner{}}
)

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// buildFrom makes a volume of the given size, or for zero of one that fits.
func buildFrom(t *testing.T, src transfer.Source, size int64, copying transfer.Options) (*disk.Memory, error) {
	t.Helper()
	tree, err := mkfs.Survey(t.Context(), src, copying)
	noError(t, err)
	opts := mkfs.Options{Mode: 0o755}
	if size == 0 {
		size, err = tree.Size(opts)
		noError(t, err)
	}
	dev := disk.NewMemory(size)
	if opts, err = tree.Options(t.Context(), size, opts); err != nil {
		return dev, err
	}
	return dev, mkfs.Format(dev, opts)
}

func filesOf(t *testing.T, dev disk.Device) *fsys.FS {
	t.Helper()
	vol, err := fsys.Open(dev, fsys.Options{ReadOnly: true})
	noError(t, err)
	t.Cleanup(func() { noError(t, vol.Close()) })
	return fsys.NewFS(vol)
}

// A sample is a tree of regular files. Names with equal contents are hard links.
type sample map[string]string

func (s sample) shuffled(seed uint64) []string {
	names := slices.Sorted(maps.Keys(s))
	rand.New(rand.NewPCG(seed, 0)).Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	return names
}

func (s sample) tar(t *testing.T, seed uint64) transfer.Source {
	var stream bytes.Buffer
	w, first := tar.NewWriter(&stream), map[string]string{}
	for _, name := range s.shuffled(seed) {
		h := &tar.Header{Name: name, Mode: 0o644, Uid: int(seed), ModTime: buildEpoch.Add(time.Duration(seed) * time.Hour)}
		if h.Linkname = first[s[name]]; h.Linkname != "" {
			h.Typeflag = tar.TypeLink
		} else {
			first[s[name]], h.Size = name, int64(len(s[name]))
		}
		noError(t, w.WriteHeader(h))
		_, err := io.WriteString(w, s[name][:h.Size])
		noError(t, err)
	}
	noError(t, w.Close())
	archive, err := transfer.OpenArchive(t.Context(), &stream, "sample")
	noError(t, err)
	t.Cleanup(func() { noError(t, archive.Close()) })
	return archive
}

// folder writes the files with holes for their leading zeros.
func (s sample) folder(t *testing.T, seed uint64) transfer.Source {
	dir, first := t.TempDir(), map[string]string{}
	for _, name := range s.shuffled(seed) {
		path := filepath.Join(dir, name)
		noError(t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.Chmod(filepath.Dir(path), 0o755)))
		if first[s[name]] != "" {
			noError(t, os.Link(first[s[name]], path))
			continue
		}
		first[s[name]] = path
		file, err := os.Create(path)
		noError(t, err)
		data := strings.TrimLeft(s[name], "\x00")
		_, err = file.WriteAt([]byte(data), int64(len(s[name])-len(data)))
		noError(t, errors.Join(err, file.Chmod(0o644), file.Close()))
	}
	return transfer.FromHost(dir + "/.")
}

func TestEqualTreesGiveIdenticalBytes(t *testing.T) {
	zeros := strings.Repeat("\x00", 1<<20+5000)
	files := sample{"a/link": "linked", "b/link": "linked", "top": "", "holes": zeros + "middle" + zeros}
	for i := range 200 {
		files[fmt.Sprintf("%c/%d", 'a'+i%3, i)] = strings.Repeat(fmt.Sprint(i, " "), i*9+1)
	}
	build := func(src transfer.Source) (*disk.Memory, string) {
		dev, err := buildFrom(t, src, 0, reproducibly)
		noError(t, err)
		sum := sha256.New()
		_, err = io.Copy(sum, io.NewSectionReader(dev, 0, dev.Info().Size))
		noError(t, err)
		return dev, string(sum.Sum(nil))
	}
	dev, want := build(files.tar(t, 1))
	for kind, src := range map[string]transfer.Source{
		"a tar in another order":    files.tar(t, 2),
		"a folder":                  files.folder(t, 3),
		"a folder in another order": files.folder(t, 4),
		"the first image":           transfer.FromFS(filesOf(t, dev), "/"),
	} {
		if _, got := build(src); got != want {
			t.Errorf("%s gives other bytes", kind)
		}
	}
	if got, err := filesOf(t, dev).ReadFile("holes"); err != nil || string(got) != files["holes"] {
		t.Errorf("a file with holes came back changed, error %v", err)
	}

	files["b/1"] = strings.ToUpper(files["b/1"][1:]) + "!"
	other, _ := build(files.tar(t, 1))
	first, _ := layout.ReadSuperblock(dev)
	second, _ := layout.ReadSuperblock(other)
	if first.UUID == second.UUID || first.HashKey == second.HashKey {
		t.Error("different trees share a UUID or a key")
	}
}

func TestOnlyLaterModifyTimesAreClamped(t *testing.T) {
	dir, early := t.TempDir(), buildEpoch.Add(-time.Hour-1)
	for _, name := range []string{"early", "late"} {
		noError(t, os.WriteFile(filepath.Join(dir, name), nil, 0o644))
	}
	noError(t, os.Link(filepath.Join(dir, "early"), filepath.Join(dir, "link")))
	noError(t, os.Chtimes(filepath.Join(dir, "early"), early, early))
	dev, err := buildFrom(t, transfer.FromHost(dir+"/."), 0, reproducibly)
	noError(t, err)
	for name, mtime := range map[string]time.Time{"early": early, "late": buildEpoch, "/": buildEpoch} {
		info, err := filesOf(t, dev).Stat(name)
		noError(t, err)
		if a := fsys.AttrOf(info); !a.Mtime.Equal(mtime) || !a.Atime.Equal(buildEpoch) || !a.Ctime.Equal(buildEpoch) || !a.Btime.Equal(buildEpoch) {
			t.Errorf("%s: %+v", name, a)
		}
	}
}

func TestAFittedVolumeHasRoomToWorkIn(t *testing.T) {
	tiny, large := sample{}, sample{"large": strings.Repeat("x", 40<<20)}
	for i := range 10_000 {
		tiny[fmt.Sprint(i)] = fmt.Sprint(i)
	}
	for _, files := range []sample{{}, tiny, large} {
		dev, err := buildFrom(t, files.tar(t, 1), 0, transfer.Options{})
		noError(t, err)
		u, err := filesOf(t, dev).StatFS()
		noError(t, err)
		used := int64(u.Blocks-u.FreeBlocks) * u.BlockSize
		if u.FreeBlocks < u.Blocks/6 || u.FreeInodes < u.Inodes/6 || dev.Info().Size > 2*used+20<<20 {
			t.Errorf("%d files: %+v in %d bytes", len(files), u, dev.Info().Size)
		}
	}
}

func TestATreeThatDoesNotFitLeavesNoVolume(t *testing.T) {
	// The first is refused by its measure; the second only fails on the way.
	roundedUp := sample{}
	for i := range 400 {
		roundedUp[fmt.Sprint(i)] = fmt.Sprintf("%200d", i)
	}
	for _, files := range []sample{{"large": strings.Repeat("x", 2<<20)}, roundedUp} {
		dev, err := buildFrom(t, files.tar(t, 1), 1<<20, transfer.Options{})
		if _, opening := layout.ReadSuperblock(dev); !errors.Is(err, syscall.ENOSPC) || !errors.Is(opening, layout.ErrNotImage) {
			t.Errorf("building gave %v, and opening %v", err, opening)
		}
	}
}
