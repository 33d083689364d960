//go:build linux

package integration

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/fsys"
)

const minixFixtures = "../fsys/minix/testdata/"

// manifestOf describes the files under dir in the order in which it lists them.
func manifestOf(t *testing.T, root, dir string) (lines []string) {
	handle, err := os.Open(root + dir)
	must(t, err)
	names, err := handle.Readdirnames(0)
	must(t, errors.Join(err, handle.Close()))
	for _, name := range names {
		path := dir + "/" + name
		info, err := os.Lstat(root + path)
		must(t, err)
		mode, sum := fsys.ModeOf(info.Mode()), "-"
		switch mode.Type() {
		case fsys.TypeSymlink:
			target, err := os.Readlink(root + path)
			must(t, err)
			sum = fmt.Sprintf("%x", sha256.Sum256([]byte(target)))
		case fsys.TypeRegular:
			file, err := os.Open(root + path)
			must(t, err)
			hash := sha256.New()
			_, err = io.Copy(hash, file)
			must(t, errors.Join(err, file.Close()))
			sum = fmt.Sprintf("%x", hash.Sum(nil))
		}
		lines = append(lines, fmt.Sprintf("%v %d %s %s\n", mode, info.Size(), sum, path))
		if mode.IsDir() {
			lines = append(lines, manifestOf(t, root, path)...)
		}
	}
	return lines
}

// minixDisk returns a partitioned disk of MINIX volumes.
func minixDisk(t *testing.T) string {
	needPrograms(t, "zstd")
	disk := filepath.Join(tempDir(t), "disk.img")
	run(t, "zstd", "-qd", minixFixtures+"disk.img.zst", "-o", disk)
	return disk
}

func TestMinixVolumesMountReadOnlyAndMatchTheirManifests(t *testing.T) {
	needRoot(t) // to read the files that are private to their owners
	disk := minixDisk(t)

	// All four stay mounted, since readers share an image.
	for name, flags := range map[string]string{
		"v3-60": "--partition 0 --subpartition 0",
		"v2-30": "--partition 0 --subpartition 2",
		"v1-14": "--partition 1",
		"v1-30": "--partition 3",
	} {
		img := imageAt(t, disk)
		img.mount(strings.Fields(flags)...)
		manifest, err := os.ReadFile(minixFixtures + name + ".manifest")
		must(t, err)
		if got := manifestOf(t, img.dir, ""); !slices.Equal(got, slices.Collect(strings.Lines(string(manifest)))) {
			t.Errorf("%s holds\n%s", name, strings.Join(got, ""))
		}
		if err := os.Mkdir(img.at("new"), 0o755); !errors.Is(err, syscall.EROFS) {
			t.Errorf("%s: mkdir gave %v", name, err)
		}
	}
}
