// Package integration tests the real program on real mounts, on Linux.
//
// Each daemon is a process of its own, and each command has a time limit. A test
// that lacks FUSE, root or a program skips and says which. An image that a test
// makes is unmounted and checked, data included, when the test ends.
//
// The program is built from this checkout, unless INODEFS_BINARY names one.
package integration
