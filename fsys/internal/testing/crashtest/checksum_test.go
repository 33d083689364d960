package crashtest

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"testing"

	"github.com/inodefs/inodefs/disk/disktest"
	"github.com/inodefs/inodefs/fsys/internal/testing/volumetest"
)

// sealedPage returns a block that ends with its own CRC-32C, as the pages of many
// databases and filesystems do. All such blocks have the same CRC-32C.
func sealedPage(seed uint64) []byte {
	page := volumetest.Bytes(seed, block-crc32.Size)
	return binary.LittleEndian.AppendUint32(page, crc32.Checksum(page, crc32.MakeTable(crc32.Castagnoli)))
}

func TestOldPageThatHoldsItsOwnCRCIsNotTakenForTheNew(t *testing.T) {
	t.Parallel()
	f := tiny(mib).New(t)
	ino := f.WriteFile("file", sealedPage(1))
	f.Must(f.Sync())
	first := fileBlocks(f)
	f.Write(ino, sealedPage(2), 0)
	f.Reopen()

	rec := f.Device.Record()
	f.Write(ino, sealedPage(3), 0)
	f.Must(f.Sync())
	if !touches(rec, disktest.Write, first) {
		t.Error("the third page did not get the block of the first")
	}
	for crash := range rec.Crashes(newExplorer(t, *seed, 0).rng, 16) {
		scoped(t, func(t volumetest.TB) {
			after := tiny(mib).On(t, crash.Device)
			if got := after.ReadFile("file"); !bytes.Equal(got, sealedPage(2)) && !bytes.Equal(got, sealedPage(3)) {
				after.Must(errors.New(crash.String() + ": the file is older than its last sync"))
			}
		})
	}
}
