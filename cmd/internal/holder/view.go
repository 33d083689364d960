package holder

import (
	"encoding/binary"
	"encoding/json"
	"os"
	"sync"
	"syscall"

	"github.com/inodefs/inodefs/disk"
)

// The bytes of a snapshot or an instant do not cross a socket. The holder reads them
// into memory that it shares with the caller, who cannot change it. That memory has a
// part for each of several lanes. A lane is a socket that carries one read at a time:
// its offset and length one way, and the other way a failure in JSON, or null.
//
// The caller is sent the memory, the lanes, and one more socket that only ever closes.
const (
	lanes           = directLanes + aheadLanes
	directLanes     = 8
	laneSize        = 512 << 10
	viewDescriptors = 1 + lanes + 1

	readRequestSize = 8 + 4
)

// A view is the holder's side of a Device.
type view struct {
	dev     disk.Device
	memory  []byte
	sockets []*os.File
	serving sync.WaitGroup
}

// newView starts to serve dev, which it closes in the end. It returns the descriptors
// that are to be sent to the caller.
func newView(dev disk.Device) (_ *view, fds []int, err error) {
	v := &view{dev: dev}
	var fd int
	if v.memory, fd, err = newSharedMemory(lanes * laneSize); err == nil {
		fds = append(fds, fd)
	}
	for err == nil && len(fds) < viewDescriptors {
		var ours *os.File
		if ours, fd, err = socketPair(); err == nil {
			v.sockets, fds = append(v.sockets, ours), append(fds, fd)
		}
	}
	if err != nil {
		closeAll(fds)
		v.close()
		return nil, nil, err
	}
	for i := range lanes {
		v.serving.Go(func() { v.serve(v.sockets[i], v.memory[i*laneSize:][:laneSize]) })
	}
	return v, fds, nil
}

func (v *view) serve(lane *os.File, memory []byte) {
	for packet := make([]byte, readRequestSize); ; {
		if n, _ := lane.Read(packet); n != readRequestSize {
			return
		}
		off, length := int64(binary.LittleEndian.Uint64(packet)), binary.LittleEndian.Uint32(packet[8:])
		err := error(syscall.EINVAL)
		if length <= laneSize {
			_, err = v.dev.ReadAt(memory[:length], off)
		}
		answer, _ := json.Marshal(failureOf(err)) // it has only numbers and text
		if _, err := lane.Write(answer); err != nil {
			return
		}
	}
}

// close has nothing to report, since nothing was written.
func (v *view) close() {
	for _, socket := range v.sockets {
		_ = socket.Close()
	}
	v.serving.Wait()
	unmap(v.memory)
	_ = v.dev.Close()
}
