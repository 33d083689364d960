//go:build !linux

package remote

import (
	"math"
	"net"
)

func sendRoom(net.Conn) int64 { return math.MaxInt64 }

func writeMessage(conn net.Conn, message net.Buffers, inTime func() bool) error {
	return writeWhole(conn, message, inTime)
}
