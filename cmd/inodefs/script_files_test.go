package main

import (
	"os"
	"strings"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// fileCommands make and inspect the files that scripts use as images. Each takes
// a path and a size.
var fileCommands = map[string]func(ts *testscript.TestScript, path string, size int64){
	// "setsize FILE SIZE" creates, extends or cuts a file.
	"setsize": func(ts *testscript.TestScript, path string, size int64) {
		editFile(ts, path, func(f *disk.File) error { return f.Resize(size) })
	},
	// "scribble FILE OFFSET" overwrites some bytes.
	"scribble": func(ts *testscript.TestScript, path string, off int64) {
		editFile(ts, path, func(f *disk.File) error {
			_, err := f.WriteAt([]byte("scribble"), off)
			return err
		})
	},
	// "require FILE BITS" marks an image as using features of a later version.
	"require": func(ts *testscript.TestScript, path string, bits int64) {
		editFile(ts, path, func(f *disk.File) error {
			sb, err := layout.ReadSuperblock(f)
			ts.Check(err)
			sb.Features.Required = uint64(bits)
			return sb.WriteCopies(f, 0, sb.Last())
		})
	},
	// "hassize FILE SIZE" checks a file's length.
	"hassize": func(ts *testscript.TestScript, path string, size int64) {
		info, err := os.Stat(path)
		ts.Check(err)
		if info.Size() != size {
			ts.Fatalf("%s has %d bytes, want %d", path, info.Size(), size)
		}
	},
}

func init() {
	scriptCommands["damage"] = scriptDamage
	for name, run := range fileCommands {
		scriptCommands[name] = func(ts *testscript.TestScript, neg bool, args []string) {
			if neg || len(args) != 2 {
				ts.Fatalf("usage: %s FILE SIZE", name)
			}
			size, err := cli.ParseSize(args[1])
			ts.Check(err)
			run(ts, ts.MkAbs(args[0]), size)
		}
	}
}

// scriptDamage is "damage FILE TEXT": it scribbles on the first place where an
// image holds some text.
func scriptDamage(ts *testscript.TestScript, neg bool, args []string) {
	if neg || len(args) != 2 {
		ts.Fatalf("usage: damage FILE TEXT")
	}
	off := strings.Index(ts.ReadFile(args[0]), args[1])
	if off < 0 {
		ts.Fatalf("%s does not hold %q", args[0], args[1])
	}
	fileCommands["scribble"](ts, ts.MkAbs(args[0]), int64(off))
}

func editFile(ts *testscript.TestScript, path string, edit func(*disk.File) error) {
	f, err := disk.OpenFile(path, disk.FileOptions{Create: true})
	ts.Check(err)
	ts.Check(edit(f))
	ts.Check(f.Close())
}
