// Package volume is the contract between a filesystem and its front ends: the
// [Volume] interface, and the values that pass through it. It imports nothing of
// inodefs. Package fsys exports the names that programs need, and states the
// rules by which they may change.
package volume
