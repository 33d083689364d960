package minix_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/minix"
)

// eachLinuxVolume runs a test on each volume of testdata, with the lines of its
// manifest less their modes.
func eachLinuxVolume(t *testing.T, test func(t *testing.T, v *minix.Volume, manifest []string)) {
	packed, err := os.ReadFile("testdata/disk.img.zst")
	must(err)
	decoder, err := zstd.NewReader(nil)
	must(err)
	defer decoder.Close()
	whole, err := decoder.DecodeAll(packed, nil)
	must(err)

	for name, at := range map[string]int{"v3-60": 32768, "v2-30": 2150400, "v1-14": 4300800, "v1-30": 6451200} {
		t.Run(name, func(t *testing.T) {
			dev := disk.NewMemory(2 << 20)
			_, err := dev.WriteAt(whole[at:at+2<<20], 0)
			must(err)
			text, err := os.ReadFile("testdata/" + name + ".manifest")
			must(err)
			var manifest []string
			for line := range strings.Lines(string(text)) {
				manifest = append(manifest, strings.TrimSuffix(line[len("drwxr-xr-x "):], "\n"))
			}
			test(t, open(t, &image{Memory: dev}), manifest)
		})
	}
}

// describe returns a line of a manifest for each file under dir.
func describe(v fsys.Volume, dir fsys.Ino, path string) (lines []string) {
	entries, err := list(v, dir)
	must(err)
	for _, e := range entries {
		attr, err := v.Lookup(dir, e.Name)
		must(err)
		sum := "-"
		switch e.Type {
		case fsys.TypeSymlink:
			target, err := v.Readlink(e.Ino)
			must(err)
			sum = fmt.Sprintf("%x", sha256.Sum256([]byte(target)))
		case fsys.TypeRegular:
			hash, buf := sha256.New(), make([]byte, 100_003)
			for off, n := int64(0), len(buf); n == len(buf); off += int64(n) {
				n, err = v.ReadAt(e.Ino, buf, off)
				must(err)
				hash.Write(buf[:n])
			}
			sum = fmt.Sprintf("%x", hash.Sum(nil))
		}
		lines = append(lines, fmt.Sprintf("%d %s %s/%s", attr.Size, sum, path, e.Name))
		if e.Type == fsys.TypeDir {
			lines = append(lines, describe(v, e.Ino, path+"/"+e.Name)...)
		}
	}
	return lines
}

func sameLines(t *testing.T, got, want []string) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("%d files, want %d", len(got), len(want))
	}
	for i := range want {
		if got[i] != want[i] {
			t.Errorf("got  %s\nwant %s", got[i], want[i])
		}
	}
}

func TestVolumesWrittenByLinuxMatchTheirManifests(t *testing.T) {
	eachLinuxVolume(t, func(t *testing.T, v *minix.Volume, manifest []string) {
		sameLines(t, describe(v, fsys.RootIno, ""), manifest)
	})
}
