package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"syscall"
	"testing"
)

func TestAMessageKeepsOnlyTheEndsOfAVeryLongPath(t *testing.T) {
	for _, step := range []string{"dir/", "é€/", "a: b/"} {
		path := "first/" + strings.Repeat(step, 3000) + "last"
		for want, err := range map[string]error{
			"last: file name too long":    &fs.PathError{Op: "copy", Path: path, Err: syscall.ENAMETOOLONG},
			"last, which is not in a.tar": fmt.Errorf("a.tar: %s: a link to %[1]s, which is not in a.tar", path),
		} {
			got := Message(err)
			if len(got) > 900 || !strings.Contains(got, "first/"+step) || !strings.HasSuffix(got, step+want) || strings.Contains(got, `\x`) {
				t.Errorf("got %d bytes: %.1000s", len(got), got)
			}
		}
	}
	if usual := strings.Repeat("n", 1000) + ": no such file"; Message(errors.New(usual)) != usual {
		t.Error("a path of 1000 bytes was shortened")
	}
}
