package check_test

import (
	"math/rand/v2"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/disk/luks"
	"github.com/inodefs/inodefs/fsys/check"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// Each harm is done to the ciphertext, and the sweep judges what that decrypts to.
// A share of the containers are repaired through the cipher as well.
func TestDamageToOneEncryptedBlockCostsOnlyWhatItHeld(t *testing.T) {
	const header = luks.HeaderSize / blockSize
	base := dirtyImage(t)
	raw, decrypt := volumetest.Encrypt(t, base.dev)
	written := (&image{dev: raw}).written()
	var throughCipher []harm
	for _, h := range harms {
		throughCipher = append(throughCipher, harm{h.name, func(_ *image, addr layout.Addr, _ []layout.Addr, rng *rand.Rand) []byte {
			container := &image{t: t, dev: raw.Clone()}
			container.write(header+addr, h.do(container, header+addr, written, rng))
			dev, block := decrypt(container.dev), make([]byte, blockSize)
			_, err := dev.ReadAt(block, addr.Offset())
			must(t, err)
			if thorough || addr%8 == 0 {
				_, err := check.Run(t.Context(), dev, check.Options{Repair: true})
				must(t, err)
				must(t, volumetest.Check(dev))
			}
			return block
		}})
	}
	sweepWith(t, base, throughCipher)
}
