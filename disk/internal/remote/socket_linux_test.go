package remote

import (
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk"
)

func eachSocket(t *testing.T, test func(t *testing.T, near, far net.Conn)) {
	for network, address := range map[string]string{"tcp": "127.0.0.1:0", "unix": filepath.Join(t.TempDir(), "s")} {
		t.Run(network, func(t *testing.T) {
			open := func(c io.Closer, err error) {
				if err != nil {
					t.Fatal(err)
				}
				t.Cleanup(func() { _ = c.Close() })
			}
			l, err := net.Listen(network, address)
			open(l, err)
			near, err := net.Dial(network, l.Addr().String())
			open(near, err)
			far, err := l.Accept()
			open(far, err)
			test(t, near, far)
		})
	}
}

// received closes one end, and counts what reaches the other.
func received(t *testing.T, near, far net.Conn) int64 {
	closeErr := near.Close()
	n, err := io.Copy(io.Discard, far)
	if err := errors.Join(closeErr, err); err != nil {
		t.Fatal(err)
	}
	return n
}

func TestAFullSocketIsNeverLeftWithPartOfARequest(t *testing.T) {
	eachSocket(t, func(t *testing.T, near, far net.Conn) {
		var whole int64
		for err := error(nil); !errors.Is(err, os.ErrDeadlineExceeded); {
			room, calls := sendRoom(near), 0
			message := net.Buffers{make([]byte, 28), make([]byte, room)}
			_ = near.SetWriteDeadline(time.Now().Add(200 * time.Millisecond))
			if err = writeMessage(near, message, func() bool { calls++; return true }); err == nil {
				whole += 28 + room
			} else if !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Fatal(err)
			}
			if calls > 1 {
				t.Errorf("%d bytes took %d calls", room, calls)
			}
		}
		if got := received(t, near, far); got != whole {
			t.Errorf("%d bytes came, and the whole requests have %d", got, whole)
		}
	})
}

func TestNoByteOfARequestLeavesLate(t *testing.T) {
	const size = 64 << 20 // more than any socket holds
	for allowed, want := range []error{disk.ErrLate, errCutOff} {
		eachSocket(t, func(t *testing.T, near, far net.Conn) {
			got := make(chan int64)
			go func() {
				n, _ := io.Copy(io.Discard, far)
				got <- n
			}()
			calls := 0
			err := writeMessage(near, net.Buffers{make([]byte, size)}, func() bool { calls++; return calls <= allowed })
			_ = near.Close()
			if n := <-got; (n > 0) != (allowed > 0) || n == size || !errors.Is(err, want) {
				t.Errorf("with %d calls allowed, %d bytes came; error %v", allowed, n, err)
			}
		})
	}
}
