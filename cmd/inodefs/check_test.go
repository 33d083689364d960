package main

import (
	"strings"

	"github.com/rogpeppe/go-internal/testscript"
)

// "damage FILE TEXT" scribbles on the first place where an image holds some text.
func init() {
	scriptCommands["damage"] = func(ts *testscript.TestScript, neg bool, args []string) {
		if neg || len(args) != 2 {
			ts.Fatalf("usage: damage FILE TEXT")
		}
		off := strings.Index(ts.ReadFile(args[0]), args[1])
		if off < 0 {
			ts.Fatalf("%s does not hold %q", args[0], args[1])
		}
		fileCommands["scribble"](ts, ts.MkAbs(args[0]), int64(off))
	}
}
