//go:build linux

package integration

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// A historian changes a mount's files, and makes and deletes snapshots of them.
type historian struct {
	img  *image
	rng  *rand.Rand
	pool []byte

	made, cutShort int

	ctx     context.Context    // ends its commands
	running sync.Mutex         // held while one runs
	took    time.Duration      // by the last one
	begins  chan time.Duration // offered took as each begins

	sums   map[string][sha256.Size]byte // of the files in each snapshot that may exist
	unsure string                       // the snapshot that was last being made or deleted
}

const historyFiles = 6

func historyNames() (names []string) {
	for i := range historyFiles {
		names = append(names, strconv.Itoa(i))
	}
	return names
}

func (h *historian) step() error {
	if len(h.sums) > 2+h.rng.IntN(4) {
		h.unsure = slices.Sorted(maps.Keys(h.sums))[h.rng.IntN(len(h.sums))]
		if err := h.snapshot("delete"); err != nil {
			return err
		}
		delete(h.sums, h.unsure)
		h.unsure = ""
	}
	sum := sha256.New()
	for _, name := range historyNames() {
		file, err := os.OpenFile(h.img.at(name), os.O_RDWR|os.O_CREATE|os.O_TRUNC*h.rng.IntN(2), 0o644)
		if err != nil {
			return err
		}
		_, err = file.WriteAt(h.pool[h.rng.IntN(mib):][:h.rng.IntN(100*kib)], h.rng.Int64N(200*kib))
		if err == nil {
			_, err = file.WriteTo(sum)
		}
		if err := errors.Join(err, file.Close()); err != nil {
			return err
		}
	}
	h.made++
	h.unsure = strconv.Itoa(h.made)
	h.sums[h.unsure] = [sha256.Size]byte(sum.Sum(nil))
	err := h.snapshot("create")
	if err == nil {
		h.unsure = ""
	}
	return err
}

func (h *historian) snapshot(verb string) error {
	h.running.Lock()
	defer h.running.Unlock()
	select {
	case h.begins <- h.took:
	default:
	}
	began := time.Now()
	if output, err := exec.CommandContext(h.ctx, h.img.program, "snapshot", verb, h.img.path, h.unsure).CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	h.took = time.Since(began)
	return nil
}

// verify requires just the snapshots that were made and not deleted, each exact.
func (h *historian) verify(t *testing.T) int {
	var list struct{ Snapshots []struct{ Name string } }
	must(t, json.Unmarshal([]byte(inodefs(t, "snapshot", "list", "--json", h.img.path)), &list))
	found := map[string][sha256.Size]byte{}
	for _, s := range list.Snapshots {
		found[s.Name] = sha256.Sum256([]byte(inodefs(t, append([]string{"cat", "--snapshot", s.Name, h.img.path}, historyNames()...)...)))
		inodefs(t, "check", "--data", "--snapshot", s.Name, h.img.path)
	}
	if h.unsure != "" {
		h.cutShort++
	}
	if _, exists := found[h.unsure]; !exists {
		delete(h.sums, h.unsure)
	}
	if h.unsure = ""; !maps.Equal(found, h.sums) {
		t.Fatalf("got snapshots %x, want %x", found, h.sums)
	}
	return len(found)
}

// INODEFS_KILLS sets the number of kills, and INODEFS_SEED the files and delays.
func TestKilledDaemonLeavesEverySnapshotExact(t *testing.T) {
	kills, seed := setting(t, "INODEFS_KILLS", 4), setting(t, "INODEFS_SEED", rand.Uint64())
	t.Logf("INODEFS_SEED=%d", seed)
	rng, pool := rand.New(rand.NewPCG(seed, 0)), noise(seed, 4*mib)
	img := mounted(t, "2G", "")
	empty := freeBytes(t, img.dir)
	h := &historian{ctx: t.Context(), img: img, rng: rand.New(rand.NewPCG(seed, 1)), pool: pool, sums: map[string][sha256.Size]byte{}}
	must(t, h.step())
	compared := 0
	for range kills {
		c := &copier{name: "copies", rng: rand.New(rand.NewPCG(rng.Uint64(), 0))}
		ctx, endCommands := context.WithCancel(t.Context())
		h.ctx, h.begins = ctx, make(chan time.Duration, 1)
		var group sync.WaitGroup
		var killing atomic.Bool
		for _, work := range []func() error{h.step, func() error { return c.run(img.dir, pool) }} {
			group.Go(func() {
				err := work()
				for err == nil {
					err = work()
				}
				if !killing.Load() {
					t.Errorf("failed before the kill: %v", err)
					endCommands()
				}
			})
		}
		// The kill is aimed at a command, however fast the machine is.
		var took time.Duration
		for range 1 + rng.IntN(2) {
			select {
			case took = <-h.begins:
			case <-ctx.Done():
			}
		}
		time.Sleep(time.Duration(rng.Int64N(int64(took*3/2 + 1))))
		killing.Store(true)
		// A command that outlived the daemon would go on to make a snapshot of what the
		// crash left. So the daemon is stopped where it is until none can.
		must(t, img.daemon.Process.Signal(syscall.SIGSTOP))
		endCommands()
		h.running.Lock()
		img.kill()
		h.running.Unlock()
		group.Wait()

		inodefs(t, "check", img.path)
		img.mount()
		compared += h.verify(t)
		must(t, os.RemoveAll(img.at(c.name)))
	}
	t.Logf("%d kills, %d of them during a command; %d snapshots begun, %d compared", kills, h.cutShort, h.made, compared)

	script(t, img.dir, "rm ./*")
	inodefs(t, append([]string{"snapshot", "delete", img.path}, slices.Collect(maps.Keys(h.sums))...)...)
	img.remount()
	wantEqual(t, "the free space once all is deleted", freeBytes(t, img.dir), empty)
}
