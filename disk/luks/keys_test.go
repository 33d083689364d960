package luks

import (
	"bytes"
	"errors"
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
)

func TestKeysAreAddedChangedAndRemoved(t *testing.T) {
	for name, build := range versions {
		t.Run(name, func(t *testing.T) {
			raw := build(t)
			want := func(passphrases string) {
				t.Helper()
				got := ""
				for _, p := range [][]byte{first, second, third} {
					if opens(t, raw, p) {
						got += " " + string(p)
					}
				}
				if got != " "+passphrases {
					t.Fatalf("it opens with%s, want %s", got, passphrases)
				}
			}
			addKey(t, raw, first)
			c := load(t, raw)
			wantErr(t, c.RemoveKey(first), ErrLastKey)
			_, err := c.AddKey(random(keySize), second, cheap)
			wantErr(t, err, ErrWrongKey)
			_, err = c.ChangeKey(third, second, cheap)
			wantErr(t, err, ErrWrongKey)
			want("first")

			addKey(t, raw, second)
			wantErr(t, c.RemoveSlot(0, first), syscall.EBUSY)
			c = load(t, raw)
			wiped := c.slots[0].area
			material := read(t, raw, wiped.offset, 512)
			number, err := c.ChangeKey(first, third, cheap)
			must(t, err)
			want("second third")
			if bytes.Contains(read(t, raw, 0, HeaderSize), material) {
				t.Error("the old key's stripes are still there")
			}

			wantErr(t, c.RemoveSlot(number, third), ErrWrongKey)
			wantErr(t, c.RemoveSlot(0, third), syscall.EINVAL)
			must(t, c.RemoveSlot(number, second))
			wantErr(t, c.RemoveKey(second), ErrLastKey)
			wantErr(t, c.RemoveSlot(c.slots[0].number, second), ErrLastKey)
			want("second")
		})
	}
}

func TestFullHeaderRefusesAnotherKey(t *testing.T) {
	for name, room := range map[string]int{"LUKS1": 8, "LUKS2": 16} {
		raw := versions[name](t)
		for i := 1; i < room; i++ {
			addKey(t, raw, fmt.Append(nil, i))
		}
		_, err := load(t, raw).ChangeKey(first, second, cheap)
		wantErr(t, err, syscall.ENOSPC)
		if !opens(t, raw, first) || !opens(t, raw, fmt.Append(nil, room-1)) {
			t.Errorf("%s lost a key", name)
		}
	}
}

// Each state is changed again, since a copy of the header that one cut leaves
// behind is what the next may fall back on.
func TestPowerCutsInKeyChangesLeaveTheOldKeyOrTheNew(t *testing.T) {
	for name, build := range versions {
		t.Run(name, func(t *testing.T) {
			rng, states := newRand(t), 0
			var change func(raw *disktest.Device, old []byte, replacements ...[]byte)
			change = func(raw *disktest.Device, old []byte, replacements ...[]byte) {
				rec, replacement := raw.Record(), replacements[0]
				_, err := load(t, raw).ChangeKey(old, replacement, cheap)
				must(t, err)
				for crash := range rec.Crashes(rng, 3) {
					works := replacement
					if states++; !opens(t, crash.Device, works) {
						if works = old; crash.After == rec.Len() || !opens(t, crash.Device, works) {
							t.Fatalf("%q does not open it after a %v", replacement, crash)
						}
					}
					if len(replacements) > 1 {
						change(crash.Device, works, replacements[1:]...)
					}
				}
			}
			change(build(t), first, second, third)
			t.Logf("%d states", states)
		})
	}
}

// The seventh entry of LUKS1 lies in two sectors. Half of one would count as a key.
func TestPowerCutLeavesNoSlotThatNothingOpens(t *testing.T) {
	raw := newLUKS1(t)
	for range 5 {
		addKey(t, raw, first)
	}
	rec := raw.Record()
	addKey(t, raw, second)
	must(t, load(t, raw).RemoveKey(second))
	for crash := range rec.Crashes(newRand(t), 8) {
		if len(load(t, crash.Device).slots) == 7 && !opens(t, crash.Device, second) {
			t.Fatal(crash)
		}
	}
}

func TestFailedCallInAKeyChangeLeavesTheOldKeyOrTheNew(t *testing.T) {
	for name, build := range versions {
		base := build(t)
		for n := 1; ; n++ {
			raw := base.Clone()
			failing := disktest.Fail(raw, disktest.Fault{Ops: disktest.Read | disktest.Write | disktest.Flush, N: n})
			c, err := Load(failing)
			if err == nil {
				_, err = c.ChangeKey(first, second, cheap)
			}
			if hasOld, hasNew := opens(t, raw, first), opens(t, raw, second); !hasOld && !hasNew || err == nil && hasOld {
				t.Fatalf("%s, call %d fails: old key %t, new key %t, error %v", name, n, hasOld, hasNew, err)
			}
			if !failing.Failed() {
				break
			}
		}
	}
}

func TestChangeThatCannotReadASlotDoesNotSucceed(t *testing.T) {
	raw := newContainer(t)
	addKey(t, raw, first)
	bad := load(t, raw).slots[1].area.offset
	c := load(t, disktest.Intercept(raw, func(c disktest.Call) error {
		if c.Op == disktest.Read && c.Off == bad {
			return syscall.EIO
		}
		return nil
	}))
	_, err := c.ChangeKey(first, second, cheap)
	wantErr(t, err, syscall.EIO)
	must(t, c.RemoveSlot(1, first))
}

func TestEraseAndFormatLeaveNothingOfAContainer(t *testing.T) {
	for name, build := range versions {
		raw := build(t)
		material := read(t, raw, load(t, raw).slots[0].area.offset, 512)
		again := raw.Clone()
		_, err := Format(again, second, cheap)
		must(t, errors.Join(err, Erase(raw)))
		_, err = Load(raw)
		wantErr(t, err, ErrNotEncrypted)
		for _, dev := range []disk.Device{raw, again} {
			if bytes.Contains(read(t, dev, 0, HeaderSize), material) {
				t.Errorf("%s: the old key's stripes are still there", name)
			}
		}
	}
}

func TestCopiedHeaderOpensWithEveryPassphrase(t *testing.T) {
	for name, build := range versions {
		raw, dst := build(t), newContainer(t)
		addKey(t, raw, second)
		c := load(t, raw)
		key, err := c.Unlock(first)
		must(t, err)
		_, err = c.CopyHeader(disktest.New(HeaderSize), key)
		wantErr(t, err, syscall.EINVAL)
		dev, err := c.CopyHeader(dst, key)
		must(t, err)
		if write(t, dev, greeting, 0); !opens(t, dst, first) || !opens(t, dst, second) || load(t, dst).Info().OneCopy {
			t.Errorf("%s: the copy is %+v", name, load(t, dst).Info())
		}
	}
}

func TestTimeGoesToMemoryWithinItsLimitAndThenToPasses(t *testing.T) {
	least, err := Cost{Time: time.Nanosecond}.argon2id()
	if must(t, err); least.Memory != floorMemory || least.Passes != minPasses {
		t.Errorf("with no time: %+v", least)
	}
	small, err := Cost{Time: time.Second, Memory: 64 << 10}.argon2id()
	if must(t, err); small.Memory != 64 || small.Passes <= minPasses || small.check() != nil {
		t.Errorf("with little memory: %+v", small)
	}
	for _, cost := range []Cost{{Time: -1}, {Time: time.Hour}, {Memory: 1}, {Memory: 5 << 30}} {
		_, err := Format(disktest.New(2*HeaderSize), first, cost)
		wantErr(t, err, syscall.EINVAL)
	}
}
