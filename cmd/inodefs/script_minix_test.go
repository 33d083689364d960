package main

import (
	"io"
	"os"

	"github.com/klauspost/compress/zstd"
	"github.com/rogpeppe/go-internal/testscript"
)

func init() { scriptCommands["minixdisk"] = scriptMinixDisk }

// scriptMinixDisk is "minixdisk DISK VOLUME": make a partitioned disk of MINIX
// volumes, and a copy of the first of them alone.
func scriptMinixDisk(ts *testscript.TestScript, _ bool, args []string) {
	packed, err := os.Open("../../fsys/minix/testdata/disk.img.zst")
	ts.Check(err)
	defer func() { ts.Check(packed.Close()) }()
	decoder, err := zstd.NewReader(packed)
	ts.Check(err)
	defer decoder.Close()
	whole, err := io.ReadAll(decoder)
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), whole, 0o666))
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), whole[32768:][:2<<20], 0o666))
}
