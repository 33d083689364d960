package luks

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	mathrand "math/rand/v2"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/disktest"
)

func TestOneDamagedCopyOfTheHeaderCostsNothing(t *testing.T) {
	base := newContainer(t)
	key, err := load(t, base).Unlock(first)
	must(t, err)
	survives := func(raw disk.Device, what string, off int64) *Container {
		t.Helper()
		c, err := Load(raw)
		if err != nil || !c.Info().OneCopy || len(c.slots) != 1 {
			t.Fatalf("%s at %d: %v, %+v", what, off, err, c)
		}
		return c
	}
	for off := int64(0); off < 2*minCopySize; off++ {
		if within := off % minCopySize; within >= 512 && off%101 != 0 {
			continue
		}
		raw := base.Clone()
		write(t, raw, []byte{read(t, raw, off, 1)[0] ^ 3}, off) // which makes version 2 version 1
		survives(raw, "a changed byte", off)
	}
	for off := int64(0); off < 2*minCopySize; off += blockSize {
		_, err := survives(disktest.Intercept(base, func(c disktest.Call) error {
			if c.Off <= off && off < c.Off+c.Length {
				return syscall.EIO
			}
			return nil
		}), "a bad sector", off).Open(key)
		must(t, err)

		raw := base.Clone()
		write(t, raw, random(blockSize), off)
		must(t, survives(raw, "noise", off).Mend())
		if load(t, raw).Info().OneCopy {
			t.Fatalf("noise at %d was not mended", off)
		}
		if write(t, raw, random(blockSize), (off+minCopySize)%(2*minCopySize)); !opens(t, raw, first) {
			t.Fatalf("the copy that was mended at %d does not open", off)
		}
	}

	write(t, base, []byte("x"), blockSize)
	write(t, base, []byte("x"), minCopySize+blockSize)
	_, err = Load(base)
	wantErr(t, err, ErrDamaged)
}

// forge replaces the first match of a pattern in the metadata, and keeps the checksums right.
func forge(t *testing.T, raw disk.Device, pattern, replacement string) {
	t.Helper()
	l := readLUKS2(raw)
	at := regexp.MustCompile(pattern).FindIndex(l.json)
	if at == nil {
		t.Fatalf("no %s in %s", pattern, l.json)
	}
	l.json = []byte(string(l.json[:at[0]]) + replacement + string(l.json[at[1]:]))
	must(t, l.write(raw, 0, minCopySize))
}

func TestWhatCannotBeOpenedIsRefusedByName(t *testing.T) {
	base := newContainer(t)
	for _, c := range []struct {
		pattern, replacement, says string
		is                         error
	}{
		{`aes-xts-plain64","sector`, `serpent-cbc-essiv:sha256","sector`, "serpent-cbc-essiv", errors.ErrUnsupported},
		{`aes-xts-plain64","key`, `twofish-xts-plain64","key`, "twofish", errors.ErrUnsupported},
		{`"sector_size"`, `"integrity":{"type":"hmac(sha256)"},"sector_size"`, "integrity", errors.ErrUnsupported},
		{`"sector_size":4096`, `"sector_size":8192`, "8192", errors.ErrUnsupported},
		{`"crypt"`, `"hw-opal"`, "hw-opal", errors.ErrUnsupported},
		{`"config":{`, `"config":{"requirements":{"mandatory":["inline-hw-tags"]},`, "inline-hw-tags", errors.ErrUnsupported},
		{`"argon2id"`, `"scrypt"`, "scrypt", errors.ErrUnsupported},
		{`"sha256"`, `"whirlpool"`, "whirlpool", errors.ErrUnsupported},
		{`"memory":32`, `"memory":4294967295`, "4294967295 KiB", errors.ErrUnsupported},
		{`"time":\d+`, `"time":4294967295`, "4294967295 passes", errors.ErrUnsupported},
		{`"cpus":\d+`, `"cpus":256`, "256 threads", errors.ErrUnsupported},
		{`"iterations":\d+`, `"iterations":4294967295`, "4294967295 iterations", errors.ErrUnsupported},
		{`"key_size":64`, `"key_size":1099511627776`, "a key of", errors.ErrUnsupported},
		{`"stripes":4000`, `"stripes":4000000000`, "stripes", ErrDamaged},
		{`"offset":"32768"`, `"offset":"16384"`, "outside", ErrDamaged},
		{`"size":"258048"`, `"size":"9223372036854775807"`, "outside", ErrDamaged},
		{`"offset":"4194304"`, `"offset":"-512"`, "offset", ErrDamaged},
		{`"digest":"[^"]*"`, `"digest":""`, "digest", ErrDamaged},
		{`"offset":"4194304"`, `"offset":"1099511627776"`, "cut short", syscall.EINVAL},
	} {
		raw := base.Clone()
		forge(t, raw, c.pattern, c.replacement)
		if _, err := Open(raw, first); !errors.Is(err, c.is) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("with %s: %v", c.replacement, err)
		}
	}
	for _, size := range []int64{0, 5, dataSize} {
		_, err := Load(disktest.New(size))
		wantErr(t, err, ErrNotEncrypted)
	}
}

func TestDataOfAFixedSizeEndsThere(t *testing.T) {
	raw := newContainer(t)
	forge(t, raw, `"dynamic"`, `"8192"`)
	dev := open(t, raw, first)
	if wantErr(t, dev.(disk.Resizer).Resize(dataSize), errors.ErrUnsupported); dev.Info().Size != 8192 {
		t.Errorf("it has %d bytes", dev.Info().Size)
	}
}

// FuzzHeader gives each input the right checksum, so that it gets past that.
// Whatever then opens must still open after a change of key, with its data untouched.
func FuzzHeader(f *testing.F) {
	defer func(usual int64) { maxWork = usual }(maxWork)
	maxWork = 1 << 11
	// The workers are processes of their own, and must make the containers that the seeds came from.
	defer func(usual io.Reader) { rand.Reader = usual }(rand.Reader)
	rand.Reader = mathrand.NewChaCha8([32]byte{})
	bases := []*disktest.Device{newLUKS1(f), newContainer(f)}
	for version, raw := range bases {
		f.Add(version == 1, read(f, raw, 0, luks1Size), []byte(text(read(f, raw, blockSize, version*blockSize))))
	}
	f.Fuzz(func(t *testing.T, version2 bool, block, json []byte) {
		raw, whole := bases[0].Clone(), make([]byte, luks1Size)
		if copy(whole, block); version2 {
			raw, whole = bases[1].Clone(), append(whole, make([]byte, minCopySize-luks1Size)...)
			copy(whole[blockSize:], json)
			seal(whole)
			write(t, raw, make([]byte, blockSize), minCopySize)
		}
		write(t, raw, whole, 0)
		c, err := Load(raw)
		if err != nil {
			return
		}
		info := c.Info()
		key, err := c.Unlock(first)
		if err != nil {
			return
		}
		dev, err := c.Open(key)
		if err != nil {
			return
		}
		size := int(min(dev.Info().Size, blockSize))
		before, rec := read(t, dev, 0, size), raw.Record()
		works := second
		if _, err := c.ChangeKey(first, second, cheap); err != nil {
			works = first
		}
		for _, call := range rec.Calls() {
			if call.Off+call.Length > info.HeaderSize {
				t.Fatalf("%v is past the header", call)
			}
		}
		if !bytes.Equal(read(t, open(t, raw, works), 0, size), before) {
			t.Fatal("the data has changed")
		}
	})
}
