// Package journal writes the log of metadata changes, and replays it.
//
// A commit costs one flush. Its file data is written first and its record
// after, but the two may land in any order, so the record lists the data with a
// digest of its checksums, and recovery keeps the last commit only if all of it
// arrived. No record is written until the flush before has returned. Any trace
// of a commit therefore proves its predecessor durable, as does the mark that
// follows each flush, and a commit so proved is never dropped.
//
// A metadata block is written to its home only by a checkpoint, which empties
// the log: write home, flush, write the heads, flush.
//
// After any error a Log must not be used again.
package journal

import (
	"crypto/rand"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// A Log is a volume's journal, open for writing. It is for one goroutine at a time.
type Log struct {
	dev  disk.Device
	sb   *layout.Superblock
	head layout.JournalHead
	next layout.LogPosition
	high layout.Addr // the log has never been written from here on
	end  layout.Addr // no record but the first may reach this far
	buf  []byte
}

// Home is a set of metadata blocks whose committed contents are not yet home.
type Home struct {
	Addrs []layout.Addr // in ascending order

	// Copy fills dst with the blocks that begin at addr.
	Copy func(dst []byte, addr layout.Addr)
}

// Start writes home what was replayed, and begins a log under a new nonce, which
// no record of an earlier writer can match.
func Start(dev disk.Device, sb *layout.Superblock, r *Replay) (*Log, error) {
	if r.Dirty() {
		// After a kill, what recovery read may be only in the host's cache.
		if err := dev.Flush(); err != nil {
			return nil, err
		}
	}
	var nonce [8]byte
	_, _ = rand.Read(nonce[:]) // it cannot fail
	l := &Log{dev: dev, sb: sb, head: r.head, high: sb.Log().Start, end: sb.Log().End()}
	l.next = layout.LogPosition{Nonce: binary.LittleEndian.Uint64(nonce[:]) | 1, Commit: r.Commit + 1}
	return l, l.Checkpoint(Home{slices.Sorted(maps.Keys(r.Blocks)), r.copy})
}

// Capacity returns the size of the largest record that a volume's log can hold.
func Capacity(sb *layout.Superblock) int { return room(sb.Log().Count) }

// room leaves a block for the parity and one for the mark.
func room(blocks uint64) int { return (int(blocks) - 2) * layout.FragmentSize }

// Blocks returns how much of the log a record of this size takes.
func Blocks(size int) uint64 { return uint64(layout.Fragments(size)) + 2 }

// Used returns how many blocks have been taken since the last checkpoint.
func (l *Log) Used() uint64 { return uint64(l.next.Addr - l.sb.Log().Start) }

// Confine has the log count as full once it has taken so many blocks. An empty
// log still takes any record.
func (l *Log) Confine(blocks uint64) { l.end = l.sb.Log().Start + layout.Addr(blocks) }

// Room returns the size of the largest record that fits before a checkpoint.
func (l *Log) Room() int {
	if l.Used() == 0 {
		return Capacity(l.sb)
	}
	return room(uint64(max(l.end, l.next.Addr) - l.next.Addr))
}

// Next returns the number of the next commit.
func (l *Log) Next() uint64 { return l.next.Commit }

// Append commits a record, which must fit, and whose file data must all have
// been written.
func (l *Log) Append(record layout.Record) error {
	var sum uint32
	l.buf, sum = l.next.AppendRecord(l.buf[:0], l.sb.Salt, record)
	if _, err := l.dev.WriteAt(l.buf, l.next.Addr.Offset()); err != nil {
		return err
	}
	// This is the commit point.
	if err := l.dev.Flush(); err != nil {
		return err
	}
	l.next = l.next.Next(len(record), sum)
	l.high = max(l.high, l.next.Addr)
	_, err := l.dev.WriteAt(l.next.EncodeMark(l.sb.Salt), (l.next.Addr - 1).Offset())
	return err
}

// Checkpoint writes home every block that the log has changed, and empties it.
func (l *Log) Checkpoint(home Home) error {
	if err := l.writeHome(home); err != nil {
		return err
	}
	l.head = layout.JournalHead{Sequence: l.head.Sequence + 1, Nonce: l.next.Nonce, Commit: l.next.Commit - 1}
	l.next.Addr, l.next.Chain = l.sb.Log().Start, 0
	if _, err := l.dev.WriteAt(l.sb.EncodeJournalHeads(l.head), l.sb.Journal.Start.Offset()); err != nil {
		return err
	}
	return l.dev.Flush()
}

// Close is the last checkpoint, which leaves heads that name no log. It returns
// the blocks that the log wrote, which nothing needs any more.
func (l *Log) Close(home Home) (layout.Run, error) {
	l.next.Nonce = 0
	start := l.sb.Log().Start
	return layout.Run{Start: start, Count: uint64(l.high - start)}, l.Checkpoint(home)
}

// maxWrite is the most blocks that one call of the device moves.
const maxWrite = 256

func (l *Log) writeHome(home Home) error {
	if len(home.Addrs) == 0 {
		return nil
	}
	for addrs := home.Addrs; len(addrs) > 0; {
		n := 1
		for n < min(len(addrs), maxWrite) && addrs[n] == addrs[0]+layout.Addr(n) {
			n++
		}
		l.buf = slices.Grow(l.buf[:0], n*layout.BlockSize)[:n*layout.BlockSize]
		home.Copy(l.buf, addrs[0])
		if _, err := l.dev.WriteAt(l.buf, addrs[0].Offset()); err != nil {
			return err
		}
		addrs = addrs[n:]
	}
	return l.dev.Flush()
}
