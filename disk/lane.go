package disk

import "errors"

// ErrLate reports a write or a discard that its Lane stopped. The device is
// unharmed, and WriteAt's count says how much had gone before.
var ErrLate = errors.New("the time for the change has passed")

// A Lane sets terms for calls of a Device. The writer's claim uses lanes, so
// that no change leaves the process once another writer could have begun.
type Lane struct {
	// Urgent calls pass those that wait their turn in the device, and an urgent
	// write returns only once the storage has it.
	Urgent bool

	// InTime is asked at the last moment before each part of a write or a discard
	// leaves the process. It must not block. Nil allows every change.
	InTime func() bool
}

// A Queue is a Device in which a call may wait, and which must therefore keep a
// Lane's terms itself. A wrapper around a Queue should be one too.
type Queue interface {
	Device

	// InLane returns the same device, with every call made in the lane.
	InLane(Lane) Device
}

// On returns dev with every call made in the lane.
func (l Lane) On(dev Device) Device {
	if q, ok := dev.(Queue); ok {
		return q.InLane(l)
	}
	if l.InTime == nil {
		return dev
	}
	return timely{dev, l.InTime}
}

// InLane implements Queue.
func (w *window) InLane(l Lane) Device {
	view := *w
	view.whole = l.On(w.whole)
	return &view
}

// timely keeps a lane's terms for a device in which nothing waits.
type timely struct {
	Device
	inTime func() bool
}

func (t timely) WriteAt(p []byte, off int64) (int, error) {
	if !t.inTime() {
		return 0, ErrLate
	}
	return t.Device.WriteAt(p, off)
}

func (t timely) Discard(off, length int64) error {
	if !t.inTime() {
		return ErrLate
	}
	return t.Device.Discard(off, length)
}
