//go:build !linux

package disk

import "errors"

// reserve has no means here: macOS and Windows reserve only at the end of a file.
func (*File) reserve(int64, int64) error { return errors.ErrUnsupported }
