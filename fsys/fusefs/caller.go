//go:build linux

package fusefs

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

func callerOf(ctx context.Context) fuse.Caller {
	caller, _ := fuse.FromContext(ctx)
	return *caller
}

// An identity is what a request does not say about the thread that waits for it.
type identity struct {
	uid    uint32
	groups []string // the primary one too, in decimal

	fowner, fsetid bool // capabilities, in the server's user namespace
	privileged     bool // fsetid, in the machine's first user namespace
}

func (id identity) controls(file fsys.Attr) bool { return id.fowner || id.uid == file.UID }

// leaves returns the mode that is left to file when the caller clears its set-id bits.
func (id identity) leaves(file fsys.Attr) fsys.Mode {
	return file.Mode.WithoutSetID(id.fsetid || slices.Contains(id.groups, fmt.Sprint(file.GID)))
}

// unnamed stands for the ids that a request leaves out; see newProtocol.
const unnamed = ^uint32(0)

// procIsOurs reports whether /proc numbers processes as requests do.
func procIsOurs() bool {
	self, _ := os.Readlink("/proc/self") // or it is not mounted
	return self == strconv.Itoa(os.Getpid())
}

// identify asks /proc. If that does not show the caller, or the caller acts for
// another user as an NFS server does, root has every capability and others none,
// and a caller whom the request does not name is nobody at all.
func identify(caller fuse.Caller) identity {
	status := map[string][]string{}
	for line := range strings.Lines(readProc(fmt.Sprint(caller.Pid), "status")) {
		key, values, _ := strings.Cut(line, ":")
		status[key] = strings.Fields(values)
	}
	uid, gid := filesystemID(status["Uid"]), filesystemID(status["Gid"])
	if caller.Uid == unnamed && !slices.Contains(status["Kthread"], "1") {
		caller.Uid, caller.Gid = uid, gid
	}
	root := caller.Uid == 0
	id := identity{uid: caller.Uid, groups: []string{fmt.Sprint(caller.Gid)}, fowner: root, fsetid: root, privileged: root}
	if uid == unnamed || uid != caller.Uid {
		return id
	}
	id.groups = append(id.groups, status["Groups"]...)

	capabilities, _ := strconv.ParseUint(strings.Join(status["CapEff"], ""), 16, 64) // or none
	users := readProc(fmt.Sprint(caller.Pid), "uid_map")
	if users != readProc("self", "uid_map") {
		capabilities = 0
	}
	id.fowner, id.fsetid = capabilities&(1<<unix.CAP_FOWNER) != 0, capabilities&(1<<unix.CAP_FSETID) != 0
	id.privileged = id.fsetid && (users == "" || slices.Equal(strings.Fields(users), []string{"0", "0", "4294967295"}))
	return id
}

// filesystemID returns the last of the four ids that a thread's status gives.
func filesystemID(ids []string) uint32 {
	if len(ids) == 4 {
		if id, err := strconv.ParseUint(ids[3], 10, 32); err == nil {
			return uint32(id)
		}
	}
	return unnamed
}

// inBareChown reports whether a thread is in a chown that names no owner and no
// group. Only a server that could trace the thread can know.
func inBareChown(tid uint32) (chown, known bool) {
	for range 1000 {
		fields := strings.Fields(readProc(fmt.Sprint(tid), "syscall")) // the call's number, six arguments, and more
		if slices.Equal(fields, []string{"running"}) {                 // it has yet to fall asleep
			time.Sleep(100 * time.Microsecond)
			continue
		}
		if len(fields) < 7 {
			break
		}
		// The numbers differ between machines, and between programs on one. But only
		// chown and its kin take -1 as their third argument and as one beside it.
		none := func(arg int) bool { return strings.HasSuffix(fields[arg], "ffffffff") }
		return none(3) && (none(2) || none(4)), true
	}
	return false, false
}

// readProc returns a file of /proc about a thread, or nothing.
func readProc(thread, name string) string {
	text, _ := os.ReadFile("/proc/" + thread + "/" + name) // gone, hidden or not ours to read
	return string(text)
}
