package holder

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/resize"
)

// A Client is a call to the holder of an image. Its methods are those of fsys.Engine.
type Client struct {
	name string

	mu   sync.Mutex // held from a request to its reply
	conn *net.UnixConn
}

var errImpostor = errors.New("another process answers in its holder's place")

// Call calls the writer that holds an image. Every write that has returned to one of
// its programs is in the volume by the time that this returns. The Client may change
// the volume only if the image is writable.
//
// The error is ErrNobody if no writer takes calls, and ErrGone if it is ending.
func Call(image *Image, ticket Ticket) (*Client, error) {
	address, found := image.writer()
	if !found {
		return nil, ErrNobody
	}
	c, err := dial(image, address)
	if err != nil {
		if now, _ := image.writer(); now != address {
			err = ErrGone
		}
		return nil, err
	}
	answer, err := c.ask(request{Op: opEnter, Ticket: ticket, Proof: ticket.prove(callerSide, c.call())})
	if err == nil {
		err = ticket.verify(answer.Proof, holderSide, c.call())
	}
	if err != nil {
		_ = c.Close() // the first error says more
		return nil, err
	}
	return c, nil
}

// dial connects to a Server, and returns once each side has proved itself.
func dial(image *Image, address mark) (_ *Client, err error) {
	own := "@inodefs/caller/" + rand.Text()
	conn, err := net.DialUnix("unixpacket", &net.UnixAddr{Name: own}, &net.UnixAddr{Name: socketName(address.at)})
	if errors.Is(err, syscall.ECONNREFUSED) {
		return nil, errors.New("its holder cannot be reached from this network namespace")
	} else if err != nil {
		return nil, err
	}
	c := &Client{conn: conn}
	if err = conn.SetReadDeadline(time.Now().Add(patience)); err == nil {
		err = c.greet(image, own, address.write || image.writable)
	}
	if err = errors.Join(err, conn.SetReadDeadline(time.Time{})); err != nil {
		_ = conn.Close() // the first error says more
		return nil, err
	}
	return c, nil
}

// greet sends the image's descriptor, but only to a process that has shown the same
// access itself.
func (c *Client) greet(image *Image, own string, writer bool) error {
	greeting, fds, err := c.await()
	if closeAll(fds); errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	at, proofErr := proofFor(own)
	if proofErr != nil {
		return proofErr
	}
	switch proof, found := findMark(image.file, at, 1); {
	case errors.Is(err, ErrGone):
		return err
	case err != nil:
		return errors.New("its holder is too busy to answer")
	case !found || writer && !proof.write:
		return errImpostor
	case greeting.Version != version:
		return errors.New("its holder is another version of inodefs")
	}
	if send(c.conn, request{Op: opHello}, int(image.file.Fd())) != nil {
		return ErrGone
	}
	hello, fds, err := c.await()
	closeAll(fds)
	c.name = string(hello.Name)
	return err
}

// await receives a reply.
func (c *Client) await() (reply, []int, error) {
	answer, fds, err := receive[reply](c.conn)
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return reply{}, nil, fmt.Errorf("its holder does not answer: %w", os.ErrDeadlineExceeded)
	case err != nil:
		return reply{}, nil, ErrGone
	case answer.Failure != nil:
		closeAll(fds)
		return reply{}, nil, answer.Failure
	}
	return answer, fds, nil
}

// exchange sends a request and receives the first reply. The caller holds mu.
func (c *Client) exchange(req request) (reply, []int, error) {
	// The engine refuses any name this long, and a longer one might not fit a packet.
	req.Name = req.Name[:min(len(req.Name), 2*fsys.MaxName)]
	if send(c.conn, req) != nil {
		return reply{}, nil, ErrGone
	}
	return c.await()
}

func (c *Client) ask(req request) (reply, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	answer, fds, err := c.exchange(req)
	closeAll(fds)
	return answer, err
}

// Name says which process the holder is, and what it does with the image.
func (c *Client) Name() string { return c.name }

// Close ends the call, and with it every Device.
func (c *Client) Close() error { return c.conn.Close() }

// StatFS returns the usage of the volume.
func (c *Client) StatFS() (fsys.Usage, error) {
	answer, err := c.ask(request{Op: opUsage})
	return answer.Usage, err
}

// Snapshots returns the volume's snapshots, oldest first.
func (c *Client) Snapshots() (list []fsys.Snapshot, _ error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	answer, _, err := c.exchange(request{Op: opList})
	for ; answer.Snapshot != nil; answer, _, err = c.await() {
		list = append(list, answer.Snapshot.unpack())
	}
	return list, err
}

// SnapshotSize returns how many bytes deleting a snapshot would free.
func (c *Client) SnapshotSize(name string) (int64, error) {
	answer, err := c.ask(request{Op: opSize, Name: []byte(name)})
	return answer.Bytes, err
}

// CreateSnapshot makes a snapshot.
func (c *Client) CreateSnapshot(name string) (fsys.Snapshot, error) {
	answer, err := c.ask(request{Op: opCreate, Name: []byte(name)})
	if answer.Snapshot == nil {
		return fsys.Snapshot{}, err
	}
	return answer.Snapshot.unpack(), nil
}

// DeleteSnapshot deletes a snapshot.
func (c *Client) DeleteSnapshot(name string) error {
	_, err := c.ask(request{Op: opDelete, Name: []byte(name)})
	return err
}

// OpenSnapshot returns a snapshot as a *Device.
func (c *Client) OpenSnapshot(name string) (disk.Device, error) {
	return c.open(request{Op: opSnapshot, Name: []byte(name)})
}

// OpenInstant returns the volume as it is now as a *Device.
func (c *Client) OpenInstant() (disk.Device, error) { return c.open(request{Op: opInstant}) }

func (c *Client) open(req request) (disk.Device, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	answer, fds, err := c.exchange(req)
	if err != nil {
		return nil, err
	}
	dev, err := newDevice(c, answer, fds)
	if err != nil {
		return nil, err
	}
	return dev, nil
}

// Grow is resize.Grow. It goes on even if the caller dies.
func (c *Client) Grow(size Size) (resize.Result, error) {
	answer, err := c.ask(request{Op: opGrow, Size: size})
	return answer.Resized, err
}
