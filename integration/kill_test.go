//go:build linux

package integration

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// setting returns the number in an environment variable, or usual if it is unset.
func setting(t *testing.T, name string, usual uint64) uint64 {
	n, err := strconv.ParseUint(cmp.Or(os.Getenv(name), fmt.Sprint(usual)), 10, 64)
	must(t, err)
	return n
}

// A copier writes files one after another, and syncs some, until it fails.
type copier struct {
	name    string
	rng     *rand.Rand
	sources [][]byte // of each file begun
	synced  int      // how many of them a returned fsync covers
}

func (c *copier) path(dir string, i int) string {
	return filepath.Join(dir, c.name, fmt.Sprint(i/16), fmt.Sprint(i))
}

func (c *copier) run(dir string, pool []byte) error {
	for {
		size := c.rng.IntN(1 << (6 + c.rng.IntN(16)))
		source := pool[c.rng.IntN(len(pool)-size):][:size]
		c.sources = append(c.sources, source)
		sync := c.rng.IntN(6) == 0
		if err := c.copy(c.path(dir, len(c.sources)-1), source, sync); err != nil {
			return err
		}
		if sync {
			c.synced = len(c.sources)
		}
	}
}

func (c *copier) copy(path string, source []byte, sync bool) error {
	// MkdirAll would report a dead mount as EEXIST.
	for _, dir := range []string{filepath.Dir(filepath.Dir(path)), filepath.Dir(path)} {
		if err := os.Mkdir(dir, 0o755); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	for len(source) > 0 && err == nil {
		var n int
		n, err = file.Write(source[:min(len(source), 1+c.rng.IntN(256*kib))])
		source = source[n:]
	}
	if sync && err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// verify requires the files to be as they were at some moment since the last
// fsync: whole up to one that is a prefix of its source, and missing after it.
func (c *copier) verify(t *testing.T, dir string) {
	whole := true
	for i, source := range c.sources {
		got, err := os.ReadFile(c.path(dir, i))
		if !errors.Is(err, fs.ErrNotExist) {
			must(t, err)
			if !whole || !bytes.HasPrefix(source, got) {
				t.Fatalf("%s is no prefix of its source, or follows a file that is not whole", c.path(dir, i))
			}
		}
		if whole = whole && err == nil && len(got) == len(source); !whole && i < c.synced {
			t.Fatalf("%s was synced, and has %d of %d bytes (%v)", c.path(dir, i), len(got), len(source), err)
		}
	}
}

// INODEFS_KILLS sets the number of kills, and INODEFS_SEED the files and delays.
func TestKilledDaemonLeavesAPast(t *testing.T) {
	kills, seed := setting(t, "INODEFS_KILLS", 5), setting(t, "INODEFS_SEED", rand.Uint64())
	t.Logf("INODEFS_SEED=%d", seed)
	rng, pool := rand.New(rand.NewPCG(seed, 0)), noise(seed, 4*mib)
	img := mounted(t, "2G", "")
	synced := 0
	for kill := range kills {
		copiers := make([]*copier, 2)
		errs := make([]error, len(copiers))
		var group sync.WaitGroup
		var killing atomic.Bool
		for i := range copiers {
			copiers[i] = &copier{name: fmt.Sprint(kill, "-", i), rng: rand.New(rand.NewPCG(rng.Uint64(), 0))}
			group.Go(func() {
				if errs[i] = copiers[i].run(img.dir, pool); !killing.Load() {
					t.Errorf("the copy failed before the kill: %v", errs[i])
				}
			})
		}
		time.Sleep(time.Duration(rng.Int64N(int64(400 * time.Millisecond))))
		killing.Store(true)
		img.kill()
		group.Wait()
		for _, err := range errs {
			// The kernel gives EIO to a request that it was copying to the daemon when
			// that died. The daemon logs any EIO of its own before it answers.
			cutShort := errors.Is(err, syscall.EIO) && img.log() == ""
			if !errors.Is(err, syscall.ENOTCONN) && !errors.Is(err, syscall.ECONNABORTED) && !cutShort {
				t.Fatalf("the copy failed, and not from the kill: %v", err)
			}
		}

		img.check()
		img.mount()
		for _, c := range copiers {
			c.verify(t, img.dir)
			synced += c.synced
			// The next kill may come before this removal is durable.
			must(t, os.RemoveAll(img.at(c.name)))
		}
	}
	t.Logf("%d kills, %d synced files whole", kills, synced)
	if synced == 0 {
		t.Fatal("no file was synced before any kill")
	}
}

func TestUnsyncedFileSurvivesAKillTenSecondsLater(t *testing.T) {
	t.Parallel()
	img := mounted(t, "16M", "")
	writeFile(t, img.at("file"), noise(1, mib))
	time.Sleep(10 * time.Second)
	img.kill()
	img.mount()
	wantContents(t, img.at("file"), noise(1, mib))
}
