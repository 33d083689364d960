package mintool_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/cobra"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/cmd/internal/mintool"
)

const fixtures = "../../../fsys/minix/testdata/"

var fixtureDisk = sync.OnceValues(func() ([]byte, error) {
	packed, err := os.ReadFile(fixtures + "disk.img.zst")
	if err != nil {
		return nil, err
	}
	decoder, err := zstd.NewReader(nil)
	if err != nil {
		return nil, err
	}
	defer decoder.Close()
	return decoder.DecodeAll(packed, nil)
})

// writeImages makes disk.img in dir, and v3.img from its first volume.
func writeImages(dir string) error {
	whole, err := fixtureDisk()
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(dir, "v3.img"), whole[32768:][:2<<20], 0o666); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, "disk.img"), whole, 0o666)
}

func TestMain(m *testing.M) {
	main := func(newCommand func() *cobra.Command) func() {
		return func() { os.Exit(cli.Run(newCommand(), os.Args[1:])) }
	}
	testscript.Main(m, map[string]func(){"minls": main(mintool.NewList), "minget": main(mintool.NewGet)})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata",
		RequireExplicitExec: true,
		Setup:               func(env *testscript.Env) error { return writeImages(env.WorkDir) },
		Cmds:                map[string]func(*testscript.TestScript, bool, []string){"patch": patch},
	})
}

// patch is `patch FILE OFFSET 'QUOTED BYTES'`, with Go's escapes.
func patch(ts *testscript.TestScript, _ bool, args []string) {
	off, err := strconv.Atoi(args[1])
	ts.Check(err)
	text, err := strconv.Unquote(`"` + args[2] + `"`)
	ts.Check(err)
	contents := []byte(ts.ReadFile(args[0]))
	copy(contents[off:], text)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), contents, 0o666))
}

func TestMingetMatchesTheManifests(t *testing.T) {
	dir := t.TempDir()
	if err := writeImages(dir); err != nil {
		t.Fatal(err)
	}
	for name, flags := range map[string]string{"v3-60": "-p0 -s0", "v2-30": "-p 0 -s 2", "v1-14": "--offset 4300800", "v1-30": "-p 3"} {
		manifest, err := os.ReadFile(fixtures + name + ".manifest")
		if err != nil {
			t.Fatal(err)
		}
		for line := range strings.Lines(string(manifest)) {
			field := strings.SplitN(strings.TrimSuffix(line, "\n"), " ", 4)
			hash, cmd := sha256.New(), mintool.NewGet()
			cmd.SetOut(hash)
			cmd.SetErr(new(strings.Builder))
			status := cli.Run(cmd, append(strings.Fields(flags), filepath.Join(dir, "disk.img"), field[3]))
			if regular := line[0] == '-'; regular != (status == 0) || regular && fmt.Sprintf("%x", hash.Sum(nil)) != field[2] {
				t.Errorf("%s: status %d and hash %x for %s", name, status, hash.Sum(nil), line)
			}
		}
	}
}
