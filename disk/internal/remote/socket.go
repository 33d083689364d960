package remote

import (
	"net"

	"github.com/inodefs/inodefs/disk"
)

// writeWhole sends a message unless it is late already. It is for a connection
// on which nothing finer can be done.
func writeWhole(conn net.Conn, message net.Buffers, inTime func() bool) error {
	if inTime != nil && !inTime() {
		return disk.ErrLate
	}
	_, err := message.WriteTo(conn)
	return err
}
