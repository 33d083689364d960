//go:build !linux

package transfer

// reach calls use with the path as it is. Package os extends a long one on
// Windows, and macOS has no way to name a file by an open directory.
func reach(path string, use func(path string) error) error { return use(path) }
