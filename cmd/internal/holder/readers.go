package holder

import (
	"io"
	"sync"
	"time"
)

// Names returns those of an image's holders that answer, readers included.
func Names(path string) (names []string) {
	var mu sync.Mutex
	callEach(path, true, func(c *Client) {
		mu.Lock()
		defer mu.Unlock()
		names = append(names, c.name)
	})
	return names
}

// Summon asks the readers of a volume's snapshots to let go of the image's lock, so
// that a writer can take it. They stay away until the result is closed, and then read
// through that writer if it takes calls.
//
// A reader is never given a descriptor that can write. The writer proves its access
// by a mark.
func Summon(path string, ticket Ticket) (io.Closer, error) {
	image, err := Open(path, true)
	if err != nil {
		return nil, err
	}
	if !image.AnySnapshotMarked() || image.Served() {
		return image, nil
	}
	if err := setMark(image.file, mark{summonses.random(), true}); err != nil {
		_ = image.Close() // nothing was written
		return nil, err
	}
	callEach(path, false, func(c *Client) {
		if c.conn.SetReadDeadline(time.Now().Add(patience)) == nil {
			_, _ = c.ask(request{Op: opYield, Ticket: ticket}) // the lock will tell
		}
	})
	return image, nil
}

// callEach calls an image's readers all at once, and its writer too if that is wanted.
func callEach(path string, writer bool, use func(*Client)) {
	image, err := Open(path, false)
	if err != nil {
		return
	}
	defer func() { _ = image.Close() }() // it was only read
	var calls sync.WaitGroup
	defer calls.Wait()
	for _, address := range image.marks(addresses) {
		if address.write && !writer {
			continue
		}
		calls.Go(func() {
			if c, err := dial(image, address); err == nil {
				use(c)
				_ = c.Close() // every reply has come
			}
		})
	}
}
