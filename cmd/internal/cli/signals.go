package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"
)

// Interruptible returns a context that SIGINT or SIGTERM cancels, so that long
// work can stop in good order. A second signal ends the process.
func Interruptible(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

// UntilDismissed is Interruptible for a command that stays. Neither a closed
// window nor a reader that has had enough may cost what it has not yet committed.
func UntilDismissed(ctx context.Context) (context.Context, context.CancelFunc) {
	signal.Ignore(syscall.SIGPIPE)
	ctx, stop := Interruptible(ctx)
	if signal.Ignored(syscall.SIGHUP) { // as under nohup
		return ctx, stop
	}
	ctx, stopHangups := signal.NotifyContext(ctx, syscall.SIGHUP)
	return ctx, func() {
		stopHangups()
		stop()
	}
}

// Interrupted returns err, unless a signal has stopped the work through ctx. It then
// returns an error that says what state the work is left in, and what to run next.
func Interrupted(ctx context.Context, err error, state string) error {
	if err == nil || ctx.Err() == nil && !errors.Is(err, errInterrupted) {
		return err
	}
	return fmt.Errorf("%w; %s", errInterrupted, state)
}

var errInterrupted = errors.New("interrupted")

// signalLag is how long the thread that takes a signal may need to be scheduled.
const signalLag = 100 * time.Millisecond

// Stream returns a reader of r that fails as soon as ctx ends, even while r gives
// nothing. Control-C also ends the other programs of a pipeline, so an end of r that
// comes with a signal is an error too: the stream is not whole.
func Stream(ctx context.Context, r io.Reader) io.ReadCloser {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	stopWatching := sync.OnceFunc(func() { signal.Stop(signals) }) // which first delivers those on their way
	out, in := io.Pipe()
	context.AfterFunc(ctx, func() {
		in.CloseWithError(context.Cause(ctx))
		stopWatching()
	})
	go func() {
		_, err := io.Copy(in, r)
		select {
		case <-signals:
			err = errInterrupted
		case <-time.After(signalLag):
		}
		if stopWatching(); len(signals) > 0 {
			err = errInterrupted
		}
		in.CloseWithError(err)
	}()
	return out
}
