//go:build linux

package fusefs

import "testing"

func TestMountTableGivesTheUppermostMount(t *testing.T) {
	const table = `20 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw
21 20 0:40 / /a\040-\040b rw - tmpfs tmpfs rw
22 21 0:41 / /a\040-\040b rw master:2 - fuse.inodefs /my\040image rw,user_id=0
`
	for _, want := range []mountpoint{
		{path: "/", fsType: "ext4", device: "8:1", words: "rw,rw"},
		{path: "/a - b", fsType: fsType, device: "0:41", words: "rw,rw,user_id=0"},
		{path: "/a"},
	} {
		if got := parseMountinfo(table, want.path); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestBeaconShowsOnlyItsOwnMountsStages(t *testing.T) {
	dir := t.TempDir()
	open := func(device string) *beacon {
		b := openBeacon(dir)
		b.tune(mountpoint{device: device})
		t.Cleanup(b.close)
		return b
	}
	server, watcher, stranger := open("0:41"), open("0:41"), open("0:42")
	want := func(b *beacon, stages [2]bool) {
		t.Helper()
		if got := [2]bool{b.shows(serving), b.shows(running)}; got != stages {
			t.Fatalf("serving and running are %v, want %v", got, stages)
		}
	}
	server.enter(serving)
	server.enter(running)
	want(watcher, [2]bool{true, true})
	want(stranger, [2]bool{})
	server.leave(serving)
	want(watcher, [2]bool{false, true})
	server.close()
	want(watcher, [2]bool{})
}
