package shell

import (
	"bufio"
	"context"
	"errors"
	"io"
	"sync/atomic"
)

const controlC = 3

var errInterrupted = errors.New("interrupted")

// A keyboard is the input side of a raw terminal. It reads ahead, so that it
// sees Control-C while a command runs, and hands over one byte at a time, so
// that a line editor keeps none that belong to the next line.
type keyboard struct {
	from  io.Reader
	ahead chan byte
	err   error           // why ahead was closed
	ctx   context.Context // of the terminal's Run

	running atomic.Pointer[context.CancelCauseFunc] // stops the command, if there is one
}

func newKeyboard(from io.Reader) *keyboard {
	return &keyboard{from: from, ahead: make(chan byte, maxTyped)}
}

func (k *keyboard) start(ctx context.Context) {
	k.ctx = ctx
	go k.readAhead()
}

func (k *keyboard) readAhead() {
	defer close(k.ahead)
	keys := bufio.NewReader(k.from)
	for key := byte(0); ; {
		last := key
		if key, k.err = keys.ReadByte(); k.err != nil {
			return
		}
		if key == '\n' && last == '\r' {
			continue
		}
		if stop := k.running.Load(); key == controlC && stop != nil {
			(*stop)(errInterrupted)
		}
		select {
		case k.ahead <- key:
		case <-k.ctx.Done():
			k.err = context.Cause(k.ctx)
			return
		}
	}
}

// Read gives errInterrupted for Control-C, and also when p is empty: the editor
// has then filled its buffer with an escape sequence that never ends.
func (k *keyboard) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, errInterrupted
	}
	select {
	case key, ok := <-k.ahead:
		if !ok {
			return 0, k.err
		}
		if key == controlC {
			return 0, errInterrupted
		}
		p[0] = key
		return 1, nil
	case <-k.ctx.Done():
		return 0, context.Cause(k.ctx)
	}
}

// interruptible returns a context that Control-C cancels, until stop is called.
func (k *keyboard) interruptible(ctx context.Context) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	k.running.Store(&cancel)
	return ctx, func() {
		k.running.Store(nil)
		cancel(nil)
	}
}
