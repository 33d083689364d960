package layout

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode"

	"github.com/inodefs/inodefs/disk"
)

// The blocks of the claim region, by index: one for writers that hold a file
// lock, and one for writers that hold none.
const (
	ClaimLocked = iota
	ClaimLockless
)

// The positions and lengths in a claim block, in bytes.
const (
	ClaimBeatOffset = disk.SectorSize
	MaxClaimHost    = 64
)

// Two of the times on which all who share a volume must agree.
const (
	ClaimLease  = 4 * time.Second        // how long a beat lets its holder write
	ClaimSettle = 500 * time.Millisecond // how long a write to the claim has to land
)

// A Claim says who is writing a volume. The zero Claim is a free one.
//
// Its block is a record and a beat, each a sector that is written by itself.
// The checksum is taken as if all that follows the record were zeros.
//
//	 64  token   16       128  host    64, padded with zeros
//	 80  lock    16       192  holder  320, likewise
//	 96  since   i64      512  count   u64, of beats
//	104  pid     u32      520  time    i64, of the last beat
//	108  delay   u32, in milliseconds
//
// Times are nanoseconds since 1970, by the holder's clock.
type Claim struct {
	Token  [16]byte // tells one claim from another; zeros if free
	Lock   [16]byte // the LockDigest of the holder's file lock
	Since  time.Time
	PID    uint32
	Host   string
	Holder string // what the volume is open for, such as "mounted on /mnt"

	// Delay is how long after reading the claim the holder may still act on what it saw.
	Delay time.Duration
}

// LockDigest returns what a claim records of a disk.Info's Lock.
func LockDigest(lock string) [16]byte {
	sum := sha256.Sum256([]byte(lock))
	return [16]byte(sum[:])
}

// Free reports whether nobody holds the claim.
func (c Claim) Free() bool { return c.Token == [16]byte{} }

// Grace returns for how long after it is displaced a holder that had just woken
// may still land a beat.
func (c Claim) Grace() time.Duration { return min(c.Delay, ClaimLease) + ClaimSettle }

// String describes the holder, in characters that are safe to print.
func (c Claim) String() string {
	s := fmt.Sprintf("process %d on %s", c.PID, c.Host)
	if c.Holder != "" {
		s += " (" + c.Holder + ")"
	}
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, s)
}

// Encode returns the sealed block that belongs at addr, with no beat. It cuts
// short a text that does not fit.
func (c Claim) Encode(sb *Superblock, addr Addr) []byte {
	b := NewBlock(Ref{Addr: addr, Kind: KindClaim})
	copy(b[64:], c.Token[:])
	copy(b[80:], c.Lock[:])
	if !c.Since.IsZero() {
		le.PutUint64(b[96:], uint64(c.Since.UnixNano()))
	}
	le.PutUint32(b[104:], c.PID)
	le.PutUint32(b[108:], uint32(c.Delay.Milliseconds()))
	copy(b[128:128+MaxClaimHost], c.Host)
	copy(b[192:ClaimBeatOffset], c.Holder)
	Seal(b, sb.Salt, 0)
	return b
}

// FreeClaim returns the bytes that mkfs and a clean close leave in the claim
// block at addr.
func FreeClaim(sb *Superblock, addr Addr) []byte { return Claim{}.Encode(sb, addr) }

// DecodeClaim verifies and decodes the record of the block that was read from
// addr. The error is a *DamageError.
func DecodeClaim(sb *Superblock, addr Addr, block []byte) (Claim, error) {
	b := make([]byte, BlockSize)
	copy(b[:ClaimBeatOffset], block)
	if err := Verify(b, sb.Salt, Ref{Addr: addr, Kind: KindClaim}); err != nil {
		return Claim{}, err
	}
	return Claim{
		Token:  [16]byte(b[64:]),
		Lock:   [16]byte(b[80:]),
		Since:  time.Unix(0, int64(le.Uint64(b[96:]))),
		PID:    le.Uint32(b[104:]),
		Host:   string(bytes.TrimRight(b[128:128+MaxClaimHost], "\x00")),
		Holder: string(bytes.TrimRight(b[192:ClaimBeatOffset], "\x00")),
		Delay:  time.Duration(le.Uint32(b[108:])) * time.Millisecond,
	}, nil
}

// EncodeBeat returns the sector that belongs at ClaimBeatOffset.
func EncodeBeat(count uint64, at time.Time) []byte {
	b := make([]byte, disk.SectorSize)
	le.PutUint64(b, count)
	le.PutUint64(b[8:], uint64(at.UnixNano()))
	return b
}

// BeatTime returns the time of a claim block's last beat.
func BeatTime(block []byte) time.Time {
	return time.Unix(0, int64(le.Uint64(block[ClaimBeatOffset+8:])))
}

// ReadClaims reads the blocks of the claim. One that cannot be read is nil, and
// decodes as damaged: a bad sector here must not cost the volume. There is an error
// only if the device cannot read its first block either.
func ReadClaims(dev io.ReaderAt, sb *Superblock) (blocks [ClaimBlocks][]byte, _ error) {
	buf := make([]byte, ClaimBlocks*BlockSize)
	_, err := dev.ReadAt(buf, sb.Claim.Start.Offset())
	if err != nil {
		if _, probe := dev.ReadAt(buf[:BlockSize], 0); probe != nil {
			return blocks, err
		}
	}
	for i := range Addr(ClaimBlocks) {
		blocks[i] = buf[i*BlockSize:][:BlockSize]
		if err != nil {
			if _, again := dev.ReadAt(blocks[i], (sb.Claim.Start + i).Offset()); again != nil {
				blocks[i] = nil
			}
		}
	}
	return blocks, nil
}

// ReadHolder describes the writer whose claim is on a volume, or returns "" if
// it finds none. It needs no lock, and is for messages only: the writer may be dead.
func ReadHolder(dev io.ReaderAt, sb *Superblock) string {
	blocks, _ := ReadClaims(dev, sb) // what cannot be read names nobody
	for i, block := range blocks {
		if c, err := DecodeClaim(sb, sb.Claim.Start+Addr(i), block); err == nil && !c.Free() {
			return c.String()
		}
	}
	return ""
}
