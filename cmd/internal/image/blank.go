package image

import (
	"bytes"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// probeSize is how much is read at once in search of anything but zeros. Every
// filesystem, partition table and RAID member leaves a mark this near to an end.
const probeSize = 1 << 20

// describeFile says what a file holds, or nothing if all of it is zeros.
func describeFile(file *disk.File) (string, error) {
	size := file.Info().Size
	for off := file.NextData(0); off < size; off = file.NextData(off + probeSize) {
		if content, err := describeAt(file, off, size); content != "" || err != nil {
			return content, err
		}
	}
	return "", nil
}

// describeEnds does the same for the first size bytes of a device that may be
// too slow to read whole, by their two ends.
func describeEnds(dev disk.Device, size int64) (string, error) {
	if content, err := describeAt(dev, 0, size); content != "" || err != nil {
		return content, err
	}
	return describeAt(dev, max(size-probeSize, 0), size)
}

func describeAt(dev disk.Device, off, end int64) (string, error) {
	p := make([]byte, min(probeSize, end-off))
	if _, err := dev.ReadAt(p, off); err != nil || bytes.Count(p, []byte{0}) == len(p) {
		return "", err
	}
	if _, err := layout.ReadSuperblock(dev); err == nil {
		return "it already holds an inodefs volume", nil
	}
	return "it is not blank", nil
}
