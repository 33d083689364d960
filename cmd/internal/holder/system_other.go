//go:build !linux

package holder

import (
	"errors"
	"net"
	"os"
)

// With no marks, no holder is found and none of the rest is reached.

func setMark(*os.File, mark) error                 { return errors.ErrUnsupported }
func unlock(*os.File, int64, int64) error          { return nil }
func findMark(*os.File, int64, int64) (mark, bool) { return mark{}, false }
func accessOf(int, *os.File) access                { return noAccess }
func listen(string) (*net.UnixListener, error)     { return nil, errors.ErrUnsupported }
func networkNamespace() (string, error)            { return "", errors.ErrUnsupported }
func peerUser(*net.UnixConn) (uint32, error)       { return 0, errors.ErrUnsupported }
func peerName(*net.UnixConn) (string, error)       { return "", errors.ErrUnsupported }
func packRights([]int) []byte                      { return nil }
func unpackRights([]byte) []int                    { return nil }
func closeAll([]int)                               {}
func socketPair() (*os.File, int, error)           { return nil, 0, errors.ErrUnsupported }
func newSharedMemory(int) ([]byte, int, error)     { return nil, 0, errors.ErrUnsupported }
func mapSharedMemory(int, int) ([]byte, error)     { return nil, errors.ErrUnsupported }
func unmap([]byte)                                 {}
