package engine

import "sync"

// fileLocks has a lock for the contents of each file that is being read or
// changed. It is held over the device, and keeps the file's blocks from being
// rewritten or freed between a look at its extents and the transfer itself.
type fileLocks struct {
	mu    sync.Mutex // guards the rest, and each lock's users
	inUse map[Ino]*fileLock
	spare []*fileLock
}

type fileLock struct {
	rw    sync.RWMutex
	table *fileLocks
	ino   Ino
	users int
}

func (t *fileLocks) enter(ino Ino) *fileLock {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.inUse[ino]
	if l == nil {
		if n := len(t.spare); n > 0 {
			l, t.spare = t.spare[n-1], t.spare[:n-1]
		} else {
			l = &fileLock{table: t}
		}
		if t.inUse == nil {
			t.inUse = map[Ino]*fileLock{}
		}
		l.ino, t.inUse[ino] = ino, l
	}
	l.users++
	return l
}

func (l *fileLock) leave() {
	t := l.table
	t.mu.Lock()
	defer t.mu.Unlock()
	if l.users--; l.users == 0 {
		delete(t.inUse, l.ino)
		t.spare = append(t.spare, l)
	}
}

// lock takes a file's lock alone, and share takes it for reading.
func (t *fileLocks) lock(ino Ino) *fileLock {
	l := t.enter(ino)
	l.rw.Lock()
	return l
}

func (t *fileLocks) share(ino Ino) *fileLock {
	l := t.enter(ino)
	l.rw.RLock()
	return l
}

func (l *fileLock) unlock() {
	l.rw.Unlock()
	l.leave()
}

func (l *fileLock) unshare() {
	l.rw.RUnlock()
	l.leave()
}
