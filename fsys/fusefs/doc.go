// Package fusefs mounts a [fsys.Volume] through FUSE, on Linux.
//
// It only translates. The kernel checks permissions and keeps locks, and the
// volume has every other rule.
//
// A request costs far more than the work that it asks for, so the driver is
// built to get few. It keeps no state for an open file or directory and tells
// the kernel not to send opens, flushes or releases. It lets the kernel cache
// names, missing names, attributes, listings and contents without limit, which
// is sound because nothing else may change the volume while it is mounted.
//
// A node's id is its inode number, and each of the kernel's references to it is
// one of the volume's holds. The kernel gives none back at unmount; closing the
// volume does.
//
// A panic in the volume ends the process, as a kill would, because serving on
// could commit half an operation.
//
// A process should not use a mount that it serves: if it is killed while it
// waits for itself, it never exits.
package fusefs
