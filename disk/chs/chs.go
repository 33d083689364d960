// Package chs is a simulated disk addressed by cylinder and sector: the
// [Server] that plays it, and the disk.Device that speaks to one.
//
// The protocol is a line each way, with no authentication and no encryption.
// Replies come in the order of the requests, so a client need not wait for one
// before it sends the next.
//
//	I          the number of cylinders and of sectors in each
//	R c s      "Yes " and the sector in hexadecimal
//	W c s HEX  "Yes", having written the bytes, padded with zeros
//	F          "Yes", once every earlier write is durable
//	E          no reply: the connection ends
//
// Anything else, and anything that fails, gets "No". Cylinders and sectors
// count from 0.
//
// A sector here is half of the disk.SectorSize that a Device should write
// whole, and a connection can break between the halves. A volume is safe all
// the same: a journal head lies in its first 64 bytes, the superblock's copies
// are written one at a time, and whatever else is torn is replayed or dropped.
package chs

import (
	"errors"
	"fmt"
	"math"
)

// SectorSize is the number of bytes in a sector.
const SectorSize = 256

// A Geometry is the shape of a disk.
type Geometry struct {
	Cylinders int64
	Sectors   int64 // in each cylinder
}

// Size returns the disk's capacity in bytes, or why there can be no such disk.
func (g Geometry) Size() (int64, error) {
	switch {
	case g.Cylinders < 1 || g.Sectors < 1:
		return 0, errors.New("a disk needs at least one cylinder and one sector")
	case g.Cylinders > (math.MaxInt64/SectorSize-1)/g.Sectors:
		return 0, fmt.Errorf("%d cylinders of %d sectors are more than a file can hold", g.Cylinders, g.Sectors)
	}
	return g.Cylinders * g.Sectors * SectorSize, nil
}

// offset returns where in the disk's bytes a sector begins.
func (g Geometry) offset(cylinder, sector int64) int64 {
	return (cylinder*g.Sectors + sector) * SectorSize
}

// locate is the inverse of offset.
func (g Geometry) locate(off int64) (cylinder, sector int64) {
	return off / SectorSize / g.Sectors, off / SectorSize % g.Sectors
}
