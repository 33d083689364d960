package layout

import "github.com/zeebo/xxh3"

// ChecksumSize is the width of a checksum, in bytes.
const ChecksumSize = 4

// The algorithms for file data. Metadata always has CRC-32C.
const (
	checksumCRC32C = 1
	checksumXXH3   = 2
)

// DataSum returns the checksum of a block of file data.
//
// A new volume does not use a CRC here. Many programs end each page or record
// with its own CRC-32C, and all such pages have the same CRC-32C under any salt,
// so one whose write was lost could not be told from the older one in its place.
func (sb *Superblock) DataSum(block []byte) uint32 {
	if sb.crcData {
		return sb.Salt.Sum(block)
	}
	return uint32(xxh3.HashSeed(block, uint64(sb.Salt)))
}
