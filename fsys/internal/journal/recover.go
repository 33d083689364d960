package journal

import (
	"crypto/subtle"
	"fmt"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/disk/layout"
)

// Recover replays a volume's log in memory, and writes nothing.
//
// If both heads are damaged, or a commit that was durable is beyond its parity,
// the error is a *layout.DamageError. The Replay then holds the commits before
// the damage, from which a repair may Start.
func Recover(dev disk.Device, sb *layout.Superblock) (r *Replay, err error) {
	r = &Replay{Blocks: map[layout.Addr][]byte{}}
	defer func() { r.whole = err == nil }()
	log := &reader{dev: dev, sb: sb, buf: buffers.Get().(*buffer)}
	defer buffers.Put(log.buf)
	if err := r.readHeads(log); err != nil || !r.Dirty() {
		return r, err
	}
	at := layout.LogPosition{Addr: sb.Log().Start, Nonce: r.head.Nonce, Commit: r.head.Commit + 1}

	// Each record is applied once its successor has shown it to be durable.
	var last *record
	for {
		rec, err := log.record(at)
		if err != nil {
			return r, err
		}
		if rec == nil {
			break
		}
		if err := r.applyDurable(dev, sb, last); err != nil {
			return r, err
		}
		last, at = rec, rec.next
	}

	durable, err := log.lastDurable(at)
	switch {
	case err != nil:
		return r, err
	case durable >= at.Commit-1:
		if err := r.applyDurable(dev, sb, last); err != nil || durable < at.Commit {
			return r, err
		}
		return r, at.Ref(layout.KindJournalRecord, 0).Damaged(fmt.Sprintf("commit %d was durable and cannot be read", at.Commit))
	case last == nil:
		return r, nil
	}
	if arrived, err := log.dataArrived(last); err != nil || !arrived {
		return r, err
	}
	return r, r.apply(dev, sb, last)
}

// applyDurable applies a record, if any, whose flush is known to have returned.
// A block that it lacks was therefore not torn, but damaged since.
func (r *Replay) applyDurable(dev disk.Device, sb *layout.Superblock, rec *record) error {
	if rec == nil {
		return nil
	}
	if rec.missing >= 0 {
		r.Mended = append(r.Mended, rec.at.Ref(layout.KindJournalRecord, rec.missing).Damaged("the record's other blocks stand in for it"))
	}
	return r.apply(dev, sb, rec)
}

func (r *Replay) readHeads(log *reader) error {
	buf, err := log.readJournal(log.sb.Journal.Start, layout.JournalHeads)
	if err != nil {
		return err
	}
	var damage []error
	for i := range layout.JournalHeads {
		addr := log.sb.Journal.Start + layout.Addr(i)
		head, err := log.sb.DecodeJournalHead(blockOf(buf, i), addr)
		if addr == log.unreadable {
			err = layout.Ref{Addr: addr, Kind: layout.KindJournalHead}.Damaged("it cannot be read")
		}
		if err != nil {
			damage = append(damage, err)
		} else if head.Sequence >= r.head.Sequence {
			r.head = head
		}
	}
	if len(damage) == layout.JournalHeads {
		return damage[0]
	}
	r.Commit, r.Mended = r.head.Commit, damage
	return nil
}

// A record is a commit as read from the log.
type record struct {
	at, next layout.LogPosition
	steps    layout.Record
	missing  int // the one block that was not whole, or -1
}

func (rec *record) damaged(problem string) error {
	return rec.at.Ref(layout.KindJournalRecord, 0).Damaged(problem)
}

// record returns the record at a position, or nil if no whole one is there.
func (l *reader) record(at layout.LogPosition) (*record, error) {
	space := room(uint64(l.sb.Log().End() - at.Addr))
	if space <= 0 {
		return nil, nil
	}
	// Every record has at least two blocks, and either tells its size.
	buf, err := l.readJournal(at.Addr, 2)
	if err != nil {
		return nil, err
	}
	first, ok := at.DecodeFragment(blockOf(buf, 0), l.sb.Salt, 0)
	if !ok {
		first, ok = at.DecodeFragment(blockOf(buf, 1), l.sb.Salt, 1)
	}
	if !ok || first.Size > space {
		return nil, nil
	}

	rec := &record{at: at, next: at.Next(first.Size, first.Sum), missing: -1}
	blocks := layout.Fragments(first.Size) + 1
	whole := make([]byte, blocks*layout.FragmentSize)
	parity := make([]byte, layout.FragmentSize)
	for i := range blocks {
		if i%maxWrite == 0 {
			if buf, err = l.readJournal(at.Addr+layout.Addr(i), min(blocks-i, maxWrite)); err != nil {
				return nil, err
			}
		}
		f, ok := at.DecodeFragment(blockOf(buf, i%maxWrite), l.sb.Salt, i)
		switch {
		case ok:
			copy(whole[i*layout.FragmentSize:], f.Bytes)
			subtle.XORBytes(parity, parity, f.Bytes)
		case rec.missing < 0:
			rec.missing = i
		default:
			return nil, nil
		}
	}
	if rec.missing >= 0 {
		copy(whole[rec.missing*layout.FragmentSize:], parity)
	}
	if rec.steps = whole[:first.Size]; at.Sum(l.sb.Salt, rec.steps) != first.Sum {
		return nil, nil
	}
	return rec, nil
}

// lastDurable searches the log, from the mark before end on, for the highest
// commit that some block proves durable. It returns 0 if none does.
func (l *reader) lastDurable(end layout.LogPosition) (durable uint64, _ error) {
	for addr, limit := end.Addr-1, l.sb.Log().End(); addr < limit; addr += maxWrite {
		n := int(min(limit-addr, maxWrite))
		buf, err := l.readJournal(addr, n)
		if err != nil {
			return 0, err
		}
		for i := range n {
			block := blockOf(buf, i)
			h := layout.ReadHeader(block)
			if h.Owner != end.Nonce || h.Commit == 0 || !layout.Sealed(block, l.sb.Salt) {
				continue
			}
			switch h.Kind {
			case layout.KindJournalMark:
				durable = max(durable, h.Commit)
			case layout.KindJournalRecord:
				durable = max(durable, h.Commit-1)
			}
		}
	}
	return durable, nil
}

// dataArrived reports whether all the file data of a commit is on the device.
func (l *reader) dataArrived(rec *record) (bool, error) {
	var sums [layout.MaxDataStep]uint32
	var end layout.Addr
	for step, err := range l.sb.Steps(rec.steps) {
		if err != nil {
			return false, rec.damaged(err.Error())
		}
		if step.Type != layout.StepData {
			continue
		}
		// The order keeps a record from having any block read twice.
		if step.Start < end {
			return false, rec.damaged("its data is out of order")
		}
		end = step.End()
		buf, err := l.read(step.Start, int(step.Count))
		if err != nil {
			return false, err
		}
		for i := range int(step.Count) {
			sums[i] = l.sb.DataSum(blockOf(buf, i))
		}
		if layout.Digest(sums[:step.Count]) != step.Digest {
			return false, nil
		}
	}
	return true, nil
}
