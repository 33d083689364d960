//go:build linux

package daemon

import (
	"reflect"
	"testing"

	"github.com/spf13/pflag"

	"github.com/inodefs/inodefs/cmd/internal/image"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/fusefs"
)

func configOf(lists ...string) (Config, error) {
	var c Config
	flags := pflag.NewFlagSet("mount", pflag.ContinueOnError)
	c.Place.Register(flags)
	err := c.SetOptions(lists, flags)
	return c, err
}

func TestOptionsApplyInOrder(t *testing.T) {
	got, err := configOf(`rw,suid,dev,,nosuid,noatime,x-note="a,b"`, "ro,cache=2M,nodiscard,offset=4K,writeback,nofail")
	if err != nil {
		t.Fatal(err)
	}
	var place image.Flags
	place.Register(pflag.NewFlagSet("", pflag.ContinueOnError))
	place.Offset = 4096
	want := Config{
		Place:  place,
		volume: fsys.Options{ReadOnly: true, CacheSize: 2 << 20, NoDiscard: true, Atime: fsys.NoAtime},
		mount:  fusefs.Options{ReadOnly: true, Dev: true, Writeback: true, Atime: fsys.NoAtime},
	}
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, want %+v", got, want)
	}
}

func TestDoubtfulOptionsAreRefused(t *testing.T) {
	for _, option := range []string{"readonly", "ro=0", "cache", "cache=0", "offset=far", "uid=-1", "idle=-1s", "remount"} {
		if _, err := configOf(option); err == nil {
			t.Errorf("-o %s was accepted", option)
		}
	}
}
