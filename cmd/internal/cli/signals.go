package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"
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
