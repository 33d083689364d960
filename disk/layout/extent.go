package layout

// ExtentState says what an extent's blocks hold.
type ExtentState uint8

// The states.
const (
	Written   ExtentState = 1 + iota // data, with checksums in the table
	Unwritten                        // nothing yet: reserved, and read as zeros
	Lost                             // no blocks: the data was damaged, and reads as EIO
)

// Limits on extents, in blocks.
const (
	MaxExtent     = 1 << 15
	MaxFileBlocks = 1 << 51
)

// An Extent maps consecutive blocks of a file. Its key is First.
//
//	 0  start          u64; if lost, the count, which MaxExtent does not limit
//	 8  count          u32, or 0 if lost
//	12  stored length  u32, the blocks that it takes: count, or 0 if lost
//	16  state          u8, and a spare byte
//	18  flags          u16, none defined
//
// The bytes of a file's last block that lie past its size mean nothing.
type Extent struct {
	First uint64 // the block of the file
	Run          // the blocks of the volume; Start is 0 if it is lost
	State ExtentState
}

const extentSize = 20

// Limit returns the block of the file that follows the extent.
func (e Extent) Limit() uint64 { return e.First + e.Count }

// Stored returns the number of blocks of the volume that the extent takes.
func (e Extent) Stored() uint64 {
	if e.State == Written || e.State == Unwritten {
		return e.Count
	}
	return 0
}

// Slice returns the part that maps the file's blocks from first up to limit.
// Its Count is zero if there is none.
func (e Extent) Slice(first, limit uint64) Extent {
	first, limit = max(first, e.First), min(limit, e.Limit())
	if e.Stored() > 0 {
		e.Start += Addr(first - e.First)
	}
	e.First, e.Count = first, max(limit, first)-first
	return e
}

// Item encodes the extent.
func (e Extent) Item() Item {
	b := make([]byte, extentSize)
	if le.PutUint64(b, uint64(e.Start)); e.State == Lost {
		le.PutUint64(b, e.Count)
	}
	le.PutUint32(b[8:], uint32(e.Stored()))
	le.PutUint32(b[12:], uint32(e.Stored()))
	b[16] = byte(e.State)
	return Item{e.First, ItemExtent, b}
}

// Extent decodes an ItemExtent.
func (it Item) Extent() Extent {
	v := it.Value
	if ExtentState(v[16]) == Lost {
		return Extent{it.Key, Run{0, le.Uint64(v)}, Lost}
	}
	return Extent{it.Key, Run{Addr(le.Uint64(v)), uint64(le.Uint32(v[8:]))}, ExtentState(v[16])}
}

func (g *Geometry) validExtent(it Item) bool {
	if it.Type != ItemExtent || len(it.Value) != extentSize || le.Uint16(it.Value[18:]) != 0 {
		return false
	}
	e := it.Extent()
	if e.Count == 0 || e.Count > MaxFileBlocks || e.Limit() > MaxFileBlocks || uint64(le.Uint32(it.Value[12:])) != e.Stored() {
		return false
	}
	return e.State == Lost || e.Stored() > 0 && e.Count <= MaxExtent && g.InData(e.Run)
}
