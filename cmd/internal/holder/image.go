package holder

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"syscall"
)

// An Image is an open image file, without the lock that its holder has. It serves to
// prove access, and to leave marks for other processes and find theirs. Its marks
// go when it is closed, or when the process ends in any way.
type Image struct {
	file     *os.File
	writable bool
}

// Open opens a regular file or a block device.
func Open(path string, writable bool) (*Image, error) {
	// The kind is checked before the open, which would wait on a FIFO.
	if info, err := os.Stat(path); err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() && info.Mode().Type() != fs.ModeDevice {
		return nil, &fs.PathError{Op: "open", Path: path, Err: syscall.EINVAL}
	}
	access := os.O_RDONLY
	if writable {
		access = os.O_RDWR
	}
	file, err := os.OpenFile(path, access, 0)
	if err != nil {
		return nil, err
	}
	return &Image{file, writable}, nil
}

// File returns the open file, which stays the Image's.
func (img *Image) File() *os.File { return img.file }

// Close removes the Image's marks. Closing the file alone would leave them with any
// child that the process is just starting.
func (img *Image) Close() error {
	_ = unlock(img.file, int64(addresses), int64(pastZones-addresses)) // closing will have to do
	return img.file.Close()
}

// A mark is a record lock on one byte. Record locks are independent of the flock(2)
// that keeps an image to one writer.
type mark struct {
	at    int64
	write bool // whoever set it can write the image
}

// A zone is a range of offsets whose marks have one meaning.
type zone int64

const zoneSize = 1 << 59

// The zones lie above the byte of disk.File.MarkClosing.
const (
	addresses zone = 1<<62 + (iota+1)*zoneSize // a Server listens under this number
	proofs                                     // a Server has accepted this caller
	snapshots                                  // this snapshot is being read
	summonses                                  // a writer wants the readers of snapshots to let go
	pastZones
)

func (z zone) random() int64 { return z.of(rand.Text()) }

// of returns the offset that stands for a text.
func (z zone) of(text string) int64 {
	sum := sha256.Sum256([]byte(text))
	return int64(z) + int64(binary.LittleEndian.Uint64(sum[:])%zoneSize)
}

// marks returns what others have set in a zone.
func (img *Image) marks(z zone) []mark { return img.marksIn(int64(z), int64(z)+zoneSize) }

func (img *Image) marksIn(from, to int64) []mark {
	if from >= to {
		return nil
	}
	m, found := findMark(img.file, from, to-from)
	if !found {
		return nil
	}
	return append(append(img.marksIn(from, m.at), m), img.marksIn(m.at+1, to)...)
}

func socketName(address int64) string { return fmt.Sprintf("@inodefs/%x", address) }

// proofFor returns the byte that a holder marks for a caller with that address.
func proofFor(caller string) (int64, error) {
	namespace, err := networkNamespace()
	return proofs.of(namespace + caller), err
}

// Served reports whether a writer has the image and takes calls.
func (img *Image) Served() bool {
	_, found := img.writer()
	return found
}

func (img *Image) writer() (mark, bool) {
	for _, m := range img.marks(addresses) {
		if m.write {
			return m, true
		}
	}
	return mark{}, false
}

func snapshotMark(start int64, name string) int64 { return snapshots.of(fmt.Sprint(start, "/", name)) }

// MarkSnapshot says that a snapshot of the volume at that offset is being read. Unlike
// a lock or a connection, that lasts while the image passes from one holder to another.
func (img *Image) MarkSnapshot(start int64, name string) error {
	return setMark(img.file, mark{at: snapshotMark(start, name)})
}

// SnapshotMarked reports whether another has called MarkSnapshot for a snapshot.
func (img *Image) SnapshotMarked(start int64, name string) bool {
	_, found := findMark(img.file, snapshotMark(start, name), 1)
	return found
}

// AnySnapshotMarked reports whether another has called MarkSnapshot at all.
func (img *Image) AnySnapshotMarked() bool { return len(img.marks(snapshots)) > 0 }

// Summoned reports whether a writer is keeping readers away: see [Summon].
func (img *Image) Summoned() bool {
	for _, m := range img.marks(summonses) {
		if m.write {
			return true
		}
	}
	return false
}
