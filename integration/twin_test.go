//go:build linux

package integration

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

var (
	twinSeed = flag.Uint64("twin-seed", 1, "the first seed of the calls made alike on a mount and on the host")
	twinTime = flag.Duration("twin-time", 0, "how long to go on with more seeds, in each cache mode")
)

const (
	twinRounds  = 4 // at least
	twinThreads = 4
	twinCalls   = 1000 // of each thread in a round
)

// Threads make the same random system calls on a mount and in a folder of the host,
// and must see the same. Each has files of its own, and a stripe of one that all
// share. They also look at each other's, which must disturb nothing. A round ends
// with an unmount, or with SIGTERM while all is still open and mapped, and the two
// trees must then be alike on a new mount.
func TestMountAgreesWithTheHost(t *testing.T) {
	needRoot(t)
	inEachCacheMode(t, func(t *testing.T, options string) {
		options = "allow_other," + options
		img := mounted(t, "128M", options)
		began, seed := time.Now(), *twinSeed
		for ; seed < *twinSeed+twinRounds || time.Since(began) < *twinTime; seed++ {
			if err := twinRound(img, options, seed); err != nil {
				t.Fatalf("with -twin-seed %d: %v", seed, err)
			}
		}
		t.Logf("seeds %d to %d, %d calls", *twinSeed, seed-1, (seed-*twinSeed)*twinThreads*twinCalls)
	})
}

func twinRound(img *image, options string, seed uint64) error {
	t := img.t
	roots := both[string]{tempDir(t), img.at("round")}
	must(t, os.Mkdir(roots[onMount], 0o755))
	needExtents(t, roots[onHost])
	for _, root := range roots {
		writeFile(t, filepath.Join(root, sharedName), nil)
		must(t, os.Truncate(filepath.Join(root, sharedName), twinThreads*stripeSize))
	}

	callers, errs := make([]*caller, twinThreads), make([]error, twinThreads)
	var group sync.WaitGroup
	for i := range callers {
		c := &caller{Rand: rand.New(rand.NewPCG(seed, uint64(i))), number: i, roots: roots, writeback: strings.Contains(options, "writeback")}
		callers[i] = c
		group.Go(func() { errs[i] = c.run() })
	}
	finished := make(chan struct{})
	go func() { group.Wait(); close(finished) }()
	select {
	case <-finished:
	case <-time.After(patience):
		return errors.New("the calls hang")
	}
	closeAll := sync.OnceFunc(func() {
		for _, c := range callers {
			c.close()
		}
	})
	defer closeAll()
	if err := errors.Join(errs...); err != nil {
		return err
	}

	if seed%2 == 0 {
		closeAll()
		img.unmount()
	} else {
		img.stop(0)
		closeAll()
	}
	img.check()
	img.mount("-o", options)
	for _, c := range callers {
		if err := c.guarded(c.compareAll); err != nil {
			return fmt.Errorf("on a new mount: %w", err)
		}
	}
	return errors.Join(os.RemoveAll(roots[onHost]), os.RemoveAll(roots[onMount]))
}

// needExtents skips unless the host can do all that is compared, as ext4 can.
func needExtents(t testing.TB, dir string) {
	fd, err := unix.Open(dir, unix.O_TMPFILE|unix.O_RDWR|unix.O_DIRECT|unix.O_CLOEXEC, 0o600)
	if err == nil {
		err = errors.Join(unix.Fallocate(fd, unix.FALLOC_FL_ZERO_RANGE, 0, 1), unix.Fsetxattr(fd, "user.a", nil, 0), unix.Close(fd))
	}
	if err != nil {
		t.Skipf("needs a TMPDIR with direct I/O, zeroed ranges and extended attributes: %v", err)
	}
}

// A side is the host or the mount, and both has a value for each.
type (
	side        int
	both[T any] [2]T
)

const (
	onHost side = iota
	onMount
)

// A caller is one thread.
type caller struct {
	*rand.Rand
	number    int
	roots     both[string]
	writeback bool
	history   []string

	files    []*twinFile // the last is the shared one
	names    map[string]bool
	listings [3]*listing
	aio      aioContext
	aligned  []byte // for direct I/O
}

// A mismatch is what a caller panics with to end its round.
type mismatch string

func (c *caller) failf(format string, args ...any) { panic(mismatch(fmt.Sprintf(format, args...))) }

func (c *caller) must(err error) {
	if err != nil {
		c.failf("%v", err)
	}
}

// guarded runs calls, and turns their failure into an error with the last of them.
func (c *caller) guarded(calls func()) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			last := c.history[max(0, len(c.history)-40):]
			err = fmt.Errorf("thread %d: %v, after:\n%s", c.number, cause, strings.Join(last, "\n"))
		}
	}()
	calls()
	return nil
}

func (c *caller) run() error {
	return c.guarded(func() {
		c.setUp()
		for range twinCalls {
			c.call()
		}
	})
}

func (c *caller) note(format string, args ...any) {
	c.history = append(c.history, fmt.Sprintf(format, args...))
}

// alike makes a call on each side, and reports whether both succeeded. They must
// have the same outcome.
func (c *caller) alike(what string, call func(side) (string, error)) bool {
	var outcomes both[string]
	var err error
	for _, s := range []side{onHost, onMount} {
		outcomes[s], err = call(s)
		outcomes[s] = outcomeOf(outcomes[s], err)
	}
	c.note("%s: %s", what, outcomes[onHost])
	if outcomes[onMount] != outcomes[onHost] {
		c.failf("the mount gave %q", outcomes[onMount])
	}
	return err == nil
}

// do is alike for a call with no result.
func (c *caller) do(what string, call func(side) error) bool {
	return c.alike(what, func(s side) (string, error) { return "", call(s) })
}

func (c *caller) path(s side, name string) string { return filepath.Join(c.roots[s], name) }
func (c *caller) home() string                    { return fmt.Sprint("thread-", c.number) }

func (c *caller) setUp() {
	var err error
	c.aligned, err = unix.Mmap(-1, 0, maxTransfer, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON)
	c.must(errors.Join(err, c.aio.open()))
	c.do("mkdir", func(s side) error { return unix.Mkdir(c.path(s, c.home()), 0o755) })
	c.names = map[string]bool{}
	for i := range ownFiles {
		c.files = append(c.files, &twinFile{name: ownName(c.number, i), end: maxFileSize})
	}
	start := int64(c.number) * stripeSize
	c.files = append(c.files, &twinFile{name: sharedName, shared: true, start: start, end: start + stripeSize})
	for _, f := range c.files {
		c.open(f)
	}
	for range listedNames / 2 {
		c.toggleName()
	}
}

// close ignores errors, since the daemon may have gone.
func (c *caller) close() {
	for _, f := range c.files {
		f.close()
	}
	for _, l := range c.listings {
		l.close()
	}
	_, _ = c.aio.close(), unix.Munmap(c.aligned)
}

// compareAll compares all that the thread has made, with nothing open.
func (c *caller) compareAll() {
	for _, f := range c.files {
		c.compareAttrs(f)
		c.open(f)
		c.checkHoles(f)
		c.read(f, f.start, f.end-f.start)
		f.close()
	}
	l := c.beginListing()
	defer l.close()
	for c.list(l, 32*kib) {
	}
}
