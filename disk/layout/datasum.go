package layout

import "github.com/zeebo/xxh3"

// checksumXXH3 is the one algorithm for file data, and checksumSize its width
// in bytes.
const (
	checksumXXH3 = 1
	checksumSize = 4
)

// DataSum returns the checksum of a block of file data.
//
// It is not a CRC, as metadata's is. Many programs end each page or record with
// its own CRC-32C, and all such pages have the same CRC-32C under any salt, so
// one whose write was lost could not be told from the older one in its place.
func (sb *Superblock) DataSum(block []byte) uint32 {
	return uint32(xxh3.HashSeed(block, uint64(sb.Salt)))
}
