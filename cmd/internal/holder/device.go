package holder

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/inodefs/inodefs/disk"
)

// A Device is a snapshot or an instant that a holder serves.
type Device struct {
	client  *Client
	number  int
	info    disk.Info
	memory  []byte
	sockets []*os.File
	idle    chan *lane // closed once the Device is
	ahead   ahead
	ended   chan struct{}
	lost    atomic.Pointer[error]
	closing sync.Once
}

var _ disk.Device = (*Device)(nil)

type lane struct {
	socket *os.File
	memory []byte
	packet [4 << 10]byte
}

// newDevice takes over the descriptors of a view.
func newDevice(c *Client, answer reply, fds []int) (*Device, error) {
	if len(fds) != viewDescriptors {
		closeAll(fds)
		return nil, os.NewSyscallError("recvmsg", syscall.EMFILE)
	}
	memory, err := mapSharedMemory(fds[0], lanes*laneSize)
	if closeAll(fds[:1]); err != nil {
		closeAll(fds[1:])
		return nil, err
	}
	d := &Device{
		client: c, number: answer.View, memory: memory, idle: make(chan *lane, directLanes), ended: make(chan struct{}),
		info: disk.Info{Name: string(answer.Name), Size: answer.Bytes, ReadOnly: true, Lock: "memory"},
	}
	for _, fd := range fds[1:] {
		d.sockets = append(d.sockets, os.NewFile(uintptr(fd), "lane"))
	}
	for i := range lanes {
		if l := (&lane{socket: d.sockets[i], memory: memory[i*laneSize:][:laneSize]}); i < directLanes {
			d.idle <- l
		} else {
			d.ahead.chunks = append(d.ahead.chunks, chunk{lane: l, index: -1})
		}
	}
	d.ahead.size = d.info.Size
	go func() {
		_, _ = d.sockets[lanes].Read(make([]byte, 1)) // nothing is ever sent
		close(d.ended)
	}()
	return d, nil
}

// Ended is closed once the holder has gone, or the Device has been closed.
func (d *Device) Ended() <-chan struct{} { return d.ended }

// ReadAt implements disk.Device. The error is ErrGone once the holder has gone.
func (d *Device) ReadAt(p []byte, off int64) (int, error) {
	if err := disk.CheckRange(off, int64(len(p)), d.info.Size); err != nil {
		return 0, err
	}
	if d.ahead.read(p, off) {
		return len(p), nil
	}
	var others sync.WaitGroup
	errs := make([]error, 1+len(p)/laneSize)
	for i := 0; i*laneSize < len(p); i++ {
		l, open := <-d.idle
		if !open {
			errs[i] = os.ErrClosed
			break
		}
		part := p[i*laneSize : min((i+1)*laneSize, len(p))]
		read := func() {
			errs[i] = l.read(part, off+int64(i)*laneSize)
			d.idle <- l
		}
		if (i+1)*laneSize < len(p) {
			others.Go(read)
		} else {
			read()
		}
	}
	others.Wait()
	for _, err := range errs {
		if errors.Is(err, ErrGone) || errors.Is(err, syscall.ESTALE) {
			d.lost.CompareAndSwap(nil, &err)
		}
		if err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (l *lane) read(p []byte, off int64) error {
	err := l.ask(off, len(p))
	if err == nil {
		err = l.await()
	}
	if err == nil {
		copy(p, l.memory)
	}
	return err
}

// ask has the holder begin to fill the lane's memory.
func (l *lane) ask(off int64, length int) error {
	packet := binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint64(l.packet[:0], uint64(off)), uint32(length))
	if _, err := l.socket.Write(packet); err != nil {
		return ErrGone
	}
	return nil
}

// await returns when it has.
func (l *lane) await() error {
	n, err := l.socket.Read(l.packet[:])
	if err != nil {
		return ErrGone
	}
	var failed *failure
	if err := json.Unmarshal(l.packet[:n], &failed); err != nil {
		return syscall.EIO // with a text too long for the packet
	} else if failed != nil {
		return failed
	}
	return nil
}

// Close implements disk.Device. It returns once the holder has let the snapshot or
// instant go. If a read failed because that had ended, it returns the same error, so
// that nobody takes those failures for damage.
func (d *Device) Close() error {
	d.closing.Do(func() {
		for _, socket := range d.sockets {
			_ = socket.Close() // it ends the reads that are under way
		}
		for range directLanes {
			<-d.idle
		}
		d.ahead.close()
		close(d.idle)
		unmap(d.memory)
		_, _ = d.client.ask(request{Op: opClose, View: d.number}) // a holder that has gone holds nothing
	})
	if lost := d.lost.Load(); lost != nil {
		return *lost
	}
	return nil
}

// Info implements disk.Device.
func (d *Device) Info() disk.Info { return d.info }

// WriteAt implements disk.Device.
func (*Device) WriteAt([]byte, int64) (int, error) { return 0, syscall.EROFS }

// Discard implements disk.Device.
func (*Device) Discard(int64, int64) error { return syscall.EROFS }

// Flush implements disk.Device.
func (*Device) Flush() error { return nil }
