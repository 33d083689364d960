package relay

import (
	"context"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"
)

// DefaultSilence is how long either end waits for any sign of the other.
const DefaultSilence = time.Minute

// A Line is a socket that notices when its other end has vanished, which TCP
// may take hours to do.
type Line struct {
	net.Conn
	heard atomic.Bool
}

// NewLine wraps a socket, for an SSH connection to be made over it.
func NewLine(socket net.Conn) *Line { return &Line{Conn: socket} }

func (l *Line) Read(p []byte) (int, error) {
	n, err := l.Conn.Read(p)
	if n > 0 {
		l.heard.Store(true)
	}
	return n, err
}

// Watch prods the peer whenever it is quiet, and closes the line if that goes
// on for silence. It returns then or when ctx ends, with the reason.
func (l *Line) Watch(ctx context.Context, conn ssh.Conn, silence time.Duration) error {
	const checks, prodAfter = 60, 15 // the silence may have begun up to one check earlier
	ticker := time.NewTicker(silence / checks)
	defer ticker.Stop()
	var prodding atomic.Bool
	for quiet := 0; quiet < checks; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
		}
		if quiet++; l.heard.Swap(false) {
			quiet = 0
		} else if quiet >= prodAfter && !prodding.Swap(true) {
			go func() {
				defer prodding.Store(false)
				_, _, _ = conn.SendRequest("keepalive@openssh.com", true, nil) // a refusal is heard as well
			}()
		}
	}
	_ = l.Close() // the silence is the cause to tell
	return fmt.Errorf("no answer for %v", silence)
}
