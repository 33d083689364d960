package luks

import (
	"cmp"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"fmt"
	"hash"
	"math"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	"golang.org/x/crypto/argon2"

	"github.com/inodefs/inodefs/disk/internal/reason"
)

// A Cost says how hard a new passphrase is to be to guess. The zero value takes
// about a second, and up to 1 GiB or half of this machine's memory.
type Cost struct {
	// Time is how long one try should take on this machine.
	Time time.Duration

	// Memory is the most that a try may use, in bytes, from 32 KiB to 4 GiB. It
	// uses less if there is no time for more, but no less than 64 MiB.
	Memory int64
}

// The names of the key derivation functions.
const (
	kdfPBKDF2   = "pbkdf2"
	kdfArgon2i  = "argon2i"
	kdfArgon2id = "argon2id"
)

// These limits are those of cryptsetup. Memory is in KiB, as in a header.
const (
	minIterations = 1000
	minPasses     = 4
	minMemory     = 32
	floorMemory   = 64 << 10 // below which it is not lowered to save time
	usualMemory   = 1 << 20
	maxMemory     = 4 << 20
	usualThreads  = 4
)

const (
	maxTime  = time.Minute
	saltSize = 32
)

// maxWork bounds what a header can make a try cost, to a few minutes. The fuzzer lowers it.
var maxWork int64 = 1 << 28

var hashes = map[string]func() hash.Hash{
	"sha1": sha1.New, "sha224": sha256.New224, "sha256": sha256.New, "sha384": sha512.New384, "sha512": sha512.New,
}

func hashNamed(name string) (func() hash.Hash, error) {
	if h, ok := hashes[name]; ok {
		return h, nil
	}
	return nil, unsupported("the hash %.32q", name)
}

// A kdf is a key derivation function with its parameters, as LUKS2 stores them.
type kdf struct {
	Type string `json:"type"`
	Salt []byte `json:"salt"`

	Hash       string `json:"hash,omitempty"`
	Iterations uint32 `json:"iterations,omitempty"`

	Passes  uint32 `json:"time,omitempty"`
	Memory  uint32 `json:"memory,omitempty"`
	Threads uint32 `json:"cpus,omitempty"`
}

// check refuses a function that is unknown, impossible or too costly.
func (k kdf) check() error {
	switch k.Type {
	case kdfPBKDF2:
		if k.Iterations == 0 || int64(k.Iterations) > maxWork {
			return unsupported("%d iterations of PBKDF2", k.Iterations)
		}
		_, err := hashNamed(k.Hash)
		return err
	case kdfArgon2i, kdfArgon2id:
		if k.Threads == 0 || k.Threads > math.MaxUint8 || k.Memory < 8*k.Threads || k.Memory > maxMemory ||
			k.Passes == 0 || int64(k.Passes) > k.mostPasses() {
			return unsupported("%d passes of Argon2 over %d KiB in %d threads", k.Passes, k.Memory, k.Threads)
		}
		return nil
	}
	return unsupported("the key derivation function %.32q", k.Type)
}

// mostPasses counts a pass by its memory or, if that is little, by the starting of its threads.
func (k kdf) mostPasses() int64 { return maxWork / int64(max(k.Memory, 32*k.Threads)) }

func (k kdf) derive(secret []byte, size int) ([]byte, error) {
	if err := k.check(); err != nil {
		return nil, err
	}
	if k.Type == kdfPBKDF2 {
		return pbkdf2.Key(hashes[k.Hash], string(secret), k.Salt, int(k.Iterations), size)
	}
	if has := machineMemory() >> 10; int64(k.Memory) > has {
		return nil, reason.New(fmt.Sprintf("a key needs %d MiB of memory, and this machine has %d", k.Memory>>10, has>>10), syscall.ENOMEM)
	}
	if k.Memory >= floorMemory {
		defer debug.FreeOSMemory() // before the next try takes as much again
	}
	argon := argon2.IDKey
	if k.Type == kdfArgon2i {
		argon = argon2.Key
	}
	return argon(secret, k.Salt, k.Passes, k.Memory, uint8(k.Threads), uint32(size)), nil
}

// Check returns an error that wraps EINVAL if the cost is out of range.
func (c Cost) Check() error {
	switch {
	case c.Time < 0 || c.Time > maxTime:
		return invalid("the time to derive a key must be at most %d ms", maxTime.Milliseconds())
	case c.Memory != 0 && (c.Memory < minMemory<<10 || c.Memory > maxMemory<<10):
		return invalid("the memory to derive a key must be from %d to %d KiB", minMemory, maxMemory)
	}
	return nil
}

// argon2id returns parameters that cost about c here. As in cryptsetup, time goes
// first to memory and then to passes.
func (c Cost) argon2id() (kdf, error) {
	most := min(cmp.Or(c.Memory>>10, usualMemory), machineMemory()>>11)
	least := min(most, floorMemory)
	k := kdf{Type: kdfArgon2id, Salt: random(saltSize), Passes: minPasses, Memory: uint32(least), Threads: uint32(min(runtime.NumCPU(), usualThreads))}
	times, err := c.timesOver(k)
	work := int64(times * minPasses * float64(least))
	k.Memory = uint32(min(max(work/minPasses, least), most))
	k.Passes = uint32(min(max(work/int64(k.Memory), minPasses), k.mostPasses()))
	return k, err
}

// pbkdf2 is the same for LUKS1, which has no other function.
func (c Cost) pbkdf2(hash string) (kdf, error) {
	k := kdf{Type: kdfPBKDF2, Salt: random(saltSize), Hash: hash, Iterations: minIterations}
	times, err := c.timesOver(k)
	k.Iterations = uint32(min(max(times, 1)*minIterations, float64(maxWork)))
	return k, err
}

// timesOver returns how many times k can be run in c.Time. It goes by the fastest
// of a few runs, so that a busy moment does not weaken the key.
func (c Cost) timesOver(k kdf) (float64, error) {
	if err := c.Check(); err != nil {
		return 0, err
	}
	goal, fastest := cmp.Or(c.Time, time.Second), time.Duration(math.MaxInt64)
	for spent := time.Duration(0); spent <= goal/5; {
		began := time.Now()
		if _, err := k.derive(nil, keySize); err != nil {
			return 0, err
		}
		took := max(time.Since(began), time.Microsecond)
		spent, fastest = spent+took, min(fastest, took)
	}
	return float64(goal) / float64(fastest), nil
}

func random(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.Read(b) // it cannot fail
	return b
}
