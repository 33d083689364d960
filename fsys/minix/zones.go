package minix

import (
	"errors"

	"github.com/inodefs/inodefs/disk"
)

// An inode names its first zones itself, and the rest through trees of depth
// one, two and three. A node of a tree is the first block of a zone, filled with
// zone numbers. Zero, at any level, is a hole as large as all that it would
// have led to.
const (
	directZones = 7
	maxDepth    = 3
)

// errStop, returned by a visitor, ends a walk without an error.
var errStop = errors.New("stop")

func (sb Superblock) depth() int {
	if sb.Version == 1 {
		return 2
	}
	return maxDepth
}

func (sb Superblock) fanout() int64 { return sb.BlockSize / sb.zoneNumberSize() }

func (sb Superblock) maxFileZones() int64 {
	total, span := int64(directZones), int64(1)
	for range sb.depth() {
		span *= sb.fanout()
		total += span
	}
	return total
}

// A zoneWalk visits in order the zones that hold a range of a file.
type zoneWalk struct {
	v        *Volume
	in       Inode
	from, to int64 // in zones of the file
	visit    func(fileOff, devOff int64) error
	seen     int64 // data and indirect zones
}

// walk calls visit with the offsets in the file and on the device of each zone
// that holds some of the file's bytes [from, to). It returns how many zones it
// met, indirect ones included.
func (v *Volume) walk(in Inode, from, to int64, visit func(fileOff, devOff int64) error) (int64, error) {
	w := zoneWalk{v: v, in: in, from: from / v.sb.ZoneSize(), to: v.sb.zonesFor(to), visit: visit}
	err := w.roots()
	if errors.Is(err, errStop) {
		err = nil
	}
	return w.seen, err
}

func (w *zoneWalk) roots() error {
	for i, zone := range w.in.Direct {
		if err := w.descend(zone, int64(i), 1); err != nil {
			return err
		}
	}
	first, span := int64(directZones), int64(1)
	for _, zone := range w.in.Indirect {
		span *= w.v.sb.fanout()
		if err := w.descend(zone, first, span); err != nil {
			return err
		}
		first += span
	}
	return nil
}

// descend walks the tree under zone, which maps span zones of the file from
// first on. With a span of one it is a data zone.
func (w *zoneWalk) descend(zone uint32, first, span int64) error {
	if zone == 0 || first >= w.to || first+span <= w.from {
		return nil
	}
	sb := &w.v.sb
	if zone < sb.FirstDataZone || zone >= sb.Zones {
		return w.v.damage("inode %d: zone %d is out of range (%d to %d)", w.in.Ino, zone, sb.FirstDataZone, sb.Zones-1)
	}
	// This bounds a walk by the size of the volume, however the trees are knotted.
	if w.seen++; w.seen > sb.dataZones() {
		return w.v.damage("inode %d has more zones than the volume", w.in.Ino)
	}
	devOff := int64(zone) * sb.ZoneSize()
	if span == 1 {
		return w.visit(first*sb.ZoneSize(), devOff)
	}

	span /= sb.fanout()
	lo := max(w.from-first, 0) / span
	hi := min(disk.DivideUp(w.to-first, span), sb.fanout())
	width := sb.zoneNumberSize()
	numbers := make([]byte, (hi-lo)*width)
	if err := w.v.read(numbers, devOff+lo*width); err != nil {
		return err
	}
	for i := lo; i < hi; i++ {
		if err := w.descend(number(numbers[(i-lo)*width:], width), first+i*span, span); err != nil {
			return err
		}
	}
	return nil
}

// countZones returns the number of zones that a file takes. The count stops at
// damage, so that such a file can still be listed; reading it gives the error.
func (v *Volume) countZones(in Inode) int64 {
	v.mu.Lock()
	defer v.mu.Unlock()
	count, known := v.zoneCounts[in.Ino]
	if !known {
		count, _ = v.walk(in, 0, in.Size, func(_, _ int64) error { return nil })
		if count > directZones {
			v.zoneCounts[in.Ino] = count
		}
	}
	return count
}
