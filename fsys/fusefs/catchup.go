//go:build linux

package fusefs

import "time"

// A deleted file is freed when the kernel forgets it, and no caller waits for that.
// Later requests can overtake the FORGET in the kernel's queue, and then again here.
// One that needs the space, or counts it, lets them catch up first.

// overtakers is well above the eight requests that may be read before a FORGET.
const overtakers = 32

// receive reads a request, and has counted it by then if it frees anything or is late.
func (l *loop) receive(buf []byte) ([]byte, error) {
	l.intake.RLock()
	defer l.intake.RUnlock()
	request, err := l.conn.receive(buf)
	if request != nil && opcodeOf(request).frees() {
		l.freeing.Add(1)
	} else if request != nil && isLate(request) {
		l.lateReceived.Add(1)
	}
	return request, err
}

// catchUp returns when each file that the kernel had let go of has been freed.
func (l *loop) catchUp() {
	for range 2 { // the reply to a RELEASE may bring a FORGET
		enough := l.received.Load() + overtakers
		l.await(func() bool { return l.received.Load() >= enough || !l.conn.pending() })
		l.awaitIntake()
		l.await(func() bool { return l.freeing.Load() == 0 })
	}
}

func (l *loop) awaitIntake() {
	l.intake.Lock()
	defer l.intake.Unlock()
}

// await lets other workers serve until cond holds.
func (l *loop) await(cond func() bool) {
	for !cond() && !l.stopped.Load() {
		l.standAside()
		time.Sleep(slowRequest)
	}
}
