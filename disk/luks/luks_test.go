package luks

import (
	"bytes"
	"errors"
	"flag"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
)

var seed = flag.Uint64("seed", 1, "the seed of the random cases")

var (
	cheap = Cost{Time: time.Nanosecond, Memory: minMemory << 10}

	first, second, third = []byte("first"), []byte("second"), []byte("third")
	greeting             = []byte("this is the data of the container")
)

const dataSize = 1 << 20

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErr(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

func newRand(t testing.TB) *rand.Rand {
	t.Logf("seed %d", *seed)
	return rand.New(rand.NewPCG(*seed, 0))
}

// newContainer returns a container that first opens, and whose data begins with the greeting.
func newContainer(t testing.TB) *disktest.Device {
	raw := disktest.New(HeaderSize + dataSize)
	dev, err := Format(raw, first, cheap)
	must(t, err)
	write(t, dev, greeting, 0)
	return raw
}

// newLUKS1 is newContainer for LUKS1, which the package cannot make.
func newLUKS1(t testing.TB) *disktest.Device {
	raw, l, key := disktest.New(HeaderSize+dataSize), make(luks1, luks1Size), random(32)
	copy(l, magic+"\x00\x01aes")
	copy(l[40:], "xts-plain64")
	copy(l[72:], "sha1")
	be.PutUint32(l[104:], HeaderSize/disk.SectorSize)
	be.PutUint32(l[108:], uint32(len(key)))
	be.PutUint32(l[164:], 10)
	sum, err := kdf{Type: kdfPBKDF2, Hash: "sha1", Salt: l[132:164], Iterations: 10}.derive(key, luks1DigestSize)
	must(t, err)
	copy(l[112:], sum)
	for number := range luks1Slots {
		e := l.entry(number)
		be.PutUint32(e, slotFree)
		be.PutUint32(e[40:], uint32(8+256*number))
		be.PutUint32(e[44:], stripes)
	}
	write(t, raw, l, 0)
	_, err = load(t, raw).AddKey(key, first, cheap)
	must(t, err)
	write(t, open(t, raw, first), greeting, 0)
	return raw
}

var versions = map[string]func(testing.TB) *disktest.Device{"LUKS1": newLUKS1, "LUKS2": newContainer}

func load(t testing.TB, dev disk.Device) *Container {
	t.Helper()
	c, err := Load(dev)
	must(t, err)
	return c
}

func open(t testing.TB, raw disk.Device, passphrase []byte) disk.Device {
	t.Helper()
	dev, err := Open(raw, passphrase)
	must(t, err)
	return dev
}

func addKey(t testing.TB, raw disk.Device, passphrase []byte) {
	t.Helper()
	c := load(t, raw)
	key, err := c.Unlock(first)
	must(t, err)
	_, err = c.AddKey(key, passphrase, cheap)
	must(t, err)
}

// opens reports whether a passphrase works. If so, the greeting must be there.
func opens(t testing.TB, raw disk.Device, passphrase []byte) bool {
	t.Helper()
	dev, err := Open(raw, passphrase)
	if errors.Is(err, ErrWrongKey) {
		return false
	}
	if must(t, err); !bytes.Equal(read(t, dev, 0, len(greeting)), greeting) {
		t.Fatalf("%q opens other data", passphrase)
	}
	return true
}

func read(t testing.TB, dev disk.Device, off int64, n int) []byte {
	t.Helper()
	p := make([]byte, n)
	_, err := dev.ReadAt(p, off)
	must(t, err)
	return p
}

func write(t testing.TB, dev disk.Device, p []byte, off int64) {
	t.Helper()
	_, err := dev.WriteAt(p, off)
	must(t, err)
}
