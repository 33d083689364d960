package claim

import (
	"bytes"
	"errors"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/disk/layout"
)

// A volume is storage with free claims, in a bubble whose clock is fake.
type volume struct {
	*testing.T
	medium *disktest.Device
	sb     *layout.Superblock
}

const dataOffset = 200 * layout.BlockSize

func withVolume(t *testing.T, test func(v volume)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		geometry, err := layout.Plan(layout.MinBlocks, 0, 0)
		v := volume{t, disktest.New(layout.MinBlocks * layout.BlockSize), &layout.Superblock{Salt: 7, Geometry: geometry}}
		v.must(err)
		for i := range layout.Addr(layout.ClaimBlocks) {
			addr := v.sb.Claim.Start + i
			v.poke(layout.FreeClaim(v.sb, addr), addr.Offset())
		}
		test(v)
	})
}

// eachPair runs a test for each way that two parties can reach one volume.
func eachPair(t *testing.T, test func(v volume, first, second *path)) {
	for name, locks := range map[string][2]string{
		"no locks": {"", ""}, "lock then none": {"a", ""}, "none then lock": {"", "a"}, "two locks": {"a", "b"},
	} {
		t.Run(name, func(t *testing.T) {
			withVolume(t, func(v volume) { test(v, v.path(locks[0]), v.path(locks[1])) })
		})
	}
}

// A path is one party's way to the volume.
type path struct {
	disk.Device
	lock string

	mu     sync.Mutex
	before func(disktest.Call) error
	calls  map[disktest.Op]int
}

func (v volume) path(lock string) *path {
	p := &path{lock: lock, calls: map[disktest.Op]int{}}
	p.Device = disktest.Intercept(v.medium, func(c disktest.Call) error {
		p.mu.Lock()
		p.calls[c.Op]++
		before := p.before
		p.mu.Unlock()
		if before == nil {
			return nil
		}
		return before(c)
	})
	return p
}

func (p *path) Info() disk.Info { return disk.Info{Size: p.Device.Info().Size, Lock: p.lock} }

func (p *path) intercept(before func(disktest.Call) error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.before = before
}

func (p *path) count(op disktest.Op) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.calls[op]
}

// freeze stalls every call for d, as if the process were stopped.
func (p *path) freeze(d time.Duration) {
	until := time.Now().Add(d)
	p.intercept(func(disktest.Call) error {
		time.Sleep(time.Until(until))
		return nil
	})
}

func (v volume) acquire(dev disk.Device, holder string) disk.Device {
	v.Helper()
	g, err := Acquire(dev, v.sb, holder)
	v.must(err)
	v.Cleanup(func() { _ = g.Close() })
	return g
}

// abandon leaves the claim of a writer that was killed.
func (v volume) abandon(p *path) {
	v.Helper()
	g := v.acquire(p, "killed")
	left := v.claims()
	v.must(g.Close())
	v.poke(left, v.sb.Claim.Start.Offset())
}

func (v volume) claims() []byte {
	b := make([]byte, layout.ClaimBlocks*layout.BlockSize)
	_, err := v.medium.ReadAt(b, v.sb.Claim.Start.Offset())
	v.must(err)
	return b
}

func (v volume) poke(p []byte, off int64) {
	_, err := v.medium.WriteAt(p, off)
	v.must(err)
}

func (v volume) must(err error) {
	v.Helper()
	if err != nil {
		v.Fatal(err)
	}
}

func (v volume) wantFree() {
	v.Helper()
	start := v.sb.Claim.Start
	if !bytes.Equal(v.claims(), append(layout.FreeClaim(v.sb, start), layout.FreeClaim(v.sb, start+1)...)) {
		v.Error("the claim blocks are not as mkfs leaves them")
	}
}

func (v volume) wantBusy(err error, holder string) {
	v.Helper()
	if !errors.Is(err, syscall.EBUSY) || !strings.Contains(err.Error(), holder) {
		v.Errorf("got %v, want EBUSY naming %q", err, holder)
	}
}

// takes fails the test unless f lasts from least to most.
func (v volume) takes(least, most time.Duration, f func()) {
	v.Helper()
	began := time.Now()
	f()
	if took := time.Since(began); took < least || took > most {
		v.Errorf("took %v, want %v to %v", took, least, most)
	}
}

func write(dev disk.Device) error {
	_, err := dev.WriteAt([]byte("data"), dataOffset)
	return err
}

func read(dev disk.Device) error {
	_, err := dev.ReadAt(make([]byte, 4), dataOffset)
	return err
}
