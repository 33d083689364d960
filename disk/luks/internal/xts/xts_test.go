package xts

import (
	"bytes"
	"crypto/aes"
	"flag"
	"math/rand/v2"
	"os/exec"
	"regexp"
	"strconv"
	"testing"

	reference "golang.org/x/crypto/xts"
)

var seed = flag.Uint64("seed", 1, "the seed of the random cases")

var implementations = map[string]func([]byte) (keys, error){"fastest": fastestKeys, "portable": newPortableKeys}

func TestAgreesWithXCrypto(t *testing.T) {
	t.Logf("seed %d", *seed)
	for name, newKeys := range implementations {
		rng := rand.New(rand.NewPCG(*seed, 0))
		// random returns bytes at any alignment in memory.
		random := func(n int64) []byte {
			b := make([]byte, n+64)
			for i := range b {
				b[i] = byte(rng.Uint32())
			}
			return b[rng.IntN(64):][:n]
		}
		for range 2000 {
			key, sector, first := random(32+16*rng.Int64N(3)), int64(512)<<rng.IntN(4), rng.Uint64()>>rng.IntN(64)
			base, plain := rng.Int64N(1<<48)>>rng.IntN(48)*sector, random((1+rng.Int64N(4))*sector)
			ref, err := reference.NewCipher(aes.NewCipher, key)
			if err != nil {
				t.Fatal(err)
			}
			sealed := make([]byte, len(plain))
			for at := int64(0); at < int64(len(plain)); at += sector {
				ref.Encrypt(sealed[at:], plain[at:at+sector], first+uint64(base+at)/512)
			}

			keys, err := newKeys(key)
			if err != nil {
				t.Fatal(err)
			}
			c, blocks := &Cipher{keys, sector, first}, int64(len(plain))/BlockSize
			from := rng.Int64N(blocks) * rng.Int64N(2)
			to := from + rng.Int64N(blocks-from+1)
			from, to = from*BlockSize, to*BlockSize
			got := random(to - from + 128)
			beyond := bytes.Clone(got[to-from:])
			c.Encrypt(got, plain[from:to], base+from)
			encrypted := bytes.Equal(got[:to-from], sealed[from:to])
			c.Decrypt(got, got[:to-from], base+from)
			if decrypted := bytes.Equal(got[:to-from], plain[from:to]); !encrypted || !decrypted || !bytes.Equal(got[to-from:], beyond) {
				t.Fatalf("%s, key %x, sectors of %d from number %d, bytes %d to %d: encrypted %t, decrypted %t, or else it overran",
					name, key, sector, first, base+from, base+to, encrypted, decrypted)
			}
		}
	}
}

// BenchmarkSector reports each speed as a multiple of OpenSSL's too.
func BenchmarkSector(b *testing.B) {
	out, err := exec.Command("openssl", "speed", "-mr", "-elapsed", "-seconds", "1", "-bytes", "4096", "-evp", "aes-256-xts").Output()
	figure := regexp.MustCompile(`(?m)^\+F:.*:([0-9.]+)$`).FindSubmatch(out)
	if figure == nil {
		b.Fatalf("openssl speed: %v: %s", err, out)
	}
	openssl, _ := strconv.ParseFloat(string(figure[1]), 64)
	for name, newKeys := range implementations {
		keys, err := newKeys(bytes.Repeat([]byte("key"), 22)[:64])
		if err != nil {
			b.Fatal(err)
		}
		c, sector := &Cipher{keys: keys, sector: 4096}, make([]byte, 4096)
		for direction, crypt := range map[string]func(dst, src []byte, off int64){"encrypt": c.Encrypt, "decrypt": c.Decrypt} {
			b.Run(name+"/"+direction, func(b *testing.B) {
				b.SetBytes(4096)
				for b.Loop() {
					crypt(sector, sector, 4096)
				}
				b.ReportMetric(float64(b.N)*4096/b.Elapsed().Seconds()/openssl, "×openssl")
			})
		}
	}
}
