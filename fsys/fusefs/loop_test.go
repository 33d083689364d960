//go:build linux

package fusefs

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/inodefs/inodefs/fsys"
)

const (
	opStatfs opcode = 17
)

// stub is a volume whose Sync and ReadAt the test supplies.
type stub struct {
	fsys.Volume
	sync func() error
}

func (s stub) Sync() error                                 { return s.sync() }
func (s stub) ReadAt(fsys.Ino, []byte, int64) (int, error) { return 0, s.sync() }
func (stub) StatFS() (fsys.Usage, error)                   { return fsys.Usage{}, nil }

// A kernel is the other end of a loop's connection, over a socket.
type kernel struct {
	t      *testing.T
	socket *os.File
	loop   *loop
	unique uint64
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newKernel(t *testing.T, sync func() error) *kernel {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	c, err := newConn(pair[0])
	must(t, err)
	opts := &Options{Report: func(err error) { t.Log(err) }}
	k := &kernel{t: t, socket: os.NewFile(uintptr(pair[1]), "kernel")}
	k.loop = newTree(stub{sync: sync}, c, mountpoint{}, opts).loop
	must(t, k.socket.SetDeadline(time.Now().Add(time.Minute)))

	greeting := k.ask(opInit)
	must(t, k.loop.start())
	t.Cleanup(func() {
		k.loop.stop(nil)
		must(t, k.loop.wait())
		must(t, c.close())
		must(t, k.socket.Close())
	})
	k.expect(greeting, 0)
	return k
}

// ask sends a request about the root, and returns its number. The body of INIT
// is long enough for every kind used here. To READ it is no bytes at offset 0,
// so that each is a sequel, and the others ignore it.
func (k *kernel) ask(op opcode) uint64 {
	k.unique++
	in := fuse.InitIn{InHeader: fuse.InHeader{Opcode: uint32(op), Unique: k.unique, NodeId: uint64(fsys.RootIno)}}
	if op == opInit {
		in.Major, in.Minor, in.Flags = 7, 40, needed
	}
	_, err := k.socket.Write(bytesOf(&in))
	must(k.t, err)
	return k.unique
}

// expect requires the next reply to answer that request, with that error.
func (k *kernel) expect(unique uint64, want syscall.Errno) {
	k.t.Helper()
	var out fuse.OutHeader
	_, err := k.socket.Read(bytesOf(&out))
	must(k.t, err)
	if got := syscall.Errno(-out.Status); out.Unique != unique || got != want {
		k.t.Fatalf("request %d got %v; want request %d to get %v", out.Unique, got, unique, want)
	}
}

func TestStuckRequestsHoldUpNoOther(t *testing.T) {
	for _, op := range []opcode{opFsync, opRead} {
		t.Run(op.String(), func(t *testing.T) { passStuckRequests(t, op) })
	}
}

func passStuckRequests(t *testing.T, op opcode) {
	entered := make(chan chan struct{})
	k := newKernel(t, func() error {
		release := make(chan struct{})
		entered <- release
		<-release
		return nil
	})
	// The watchdog sees to the first rounds, and the slowness of fsync to the later ones.
	for range 10 {
		var stuck [5]struct {
			unique  uint64
			release chan struct{}
		}
		for i := range stuck {
			stuck[i].unique = k.ask(op)
			other := k.ask(opStatfs)
			k.expect(other, 0)
			stuck[i].release = <-entered
		}
		for _, s := range stuck {
			close(s.release)
			k.expect(s.unique, 0)
		}
	}
}

func TestWaitOutlastsTheLastRequest(t *testing.T) {
	entered, finished := make(chan struct{}), false
	k := newKernel(t, func() error {
		close(entered)
		time.Sleep(20 * time.Millisecond)
		finished = true
		return nil
	})
	k.ask(opFsync)
	<-entered
	k.loop.stop(nil)
	must(t, k.loop.wait())
	if !finished {
		t.Fatal("wait returned while the volume was in use")
	}
}

func TestErrorsReachTheKernelAsNumbers(t *testing.T) {
	for err, want := range map[error]syscall.Errno{
		fmt.Errorf("wrapped: %w", syscall.ENOSPC): syscall.ENOSPC,
		os.ErrClosed:   syscall.EIO,
		syscall.ENOSYS: syscall.EIO,
	} {
		k := newKernel(t, func() error { return err })
		k.expect(k.ask(opFsync), want)
	}
}

func TestInterruptsAndUnknownRequestsAreDeclined(t *testing.T) {
	k := newKernel(t, nil)
	for _, op := range []opcode{opInterrupt, opcodes - 1, 4096} {
		k.expect(k.ask(op), syscall.ENOSYS)
	}
}

func TestPanicEndsTheProcess(t *testing.T) {
	const variable, cause = "FUSEFS_TEST_PANIC", "half an operation"
	if os.Getenv(variable) != "" {
		k := newKernel(t, func() error { panic(cause) })
		k.expect(k.ask(opFsync), syscall.EIO)
		return
	}
	child := exec.Command(os.Args[0], "-test.run", "^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"=1")
	if output, err := child.CombinedOutput(); err == nil || !strings.Contains(string(output), "panic: "+cause) {
		t.Fatalf("the server ended with %v, and said:\n%s", err, output)
	}
}

func TestPollsThatFailBecomeRare(t *testing.T) {
	var p poller
	polls := 0
	for range 20 * maxPollDebt {
		if p.begin(); p.until != 0 {
			polls++
		}
		for p.again() {
		}
		p.caught()
	}
	if polls < 20 || polls > 30 {
		t.Fatalf("%d polls, want about one for every %d requests", polls, maxPollDebt)
	}
}

func TestKernelThatMustOpenDirectoriesIsRefused(t *testing.T) {
	greeting := fuse.InitIn{Major: 7, Minor: 28, Flags: needed &^ fuse.CAP_NO_OPENDIR_SUPPORT}
	if err := new(notifier).meet(bytesOf(&greeting)); err == nil || !strings.Contains(err.Error(), "Linux 5.1") {
		t.Fatalf("got %v, want the version that is needed", err)
	}
}
