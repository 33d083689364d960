// Package fusefs mounts a [fsys.Volume] through FUSE, on Linux.
//
// It only translates. The kernel checks permissions and keeps locks, and the
// volume has every other rule.
//
// A request costs far more than the work that it asks for, so the driver is
// built to get few. It tells the kernel not to send flushes, nor opens and
// releases unless the writeback cache is on. It lets the kernel cache names,
// missing names, attributes, listings and contents without limit, which is sound
// because nothing else may change the volume while it is mounted.
//
// The kernel's caches can still part from the volume: it holds data that it has
// not sent, and keeps what a failed request or an abandoned listing has outdated.
// The driver has a small record of each inode that says where that may be so, and
// sends notices to set it right.
//
// A node's id is its inode number, and each of the kernel's references to it is
// one of the volume's holds. The kernel gives none back at unmount; closing the
// volume does.
//
// O_NOATIME, lasting file handles, chattr, FITRIM and the label need more than a
// Volume offers. They work when the volume is a [fsys.Engine] itself, and not a
// wrapper around one.
//
// A panic in the volume ends the process, as a kill would, because serving on
// could commit half an operation. A server that has had to wait for the kernel's
// pages keeps a small child process, which frees the mount if the server is killed.
//
// A process should not use a mount that it serves: if it is killed while it
// waits for itself, it never exits.
package fusefs
