// Package holder lets a command use an image that another process on this machine
// holds. The holder runs a [Server], and the command is a [Client] of it.
//
// The two meet through the image itself. The holder listens on an abstract Unix socket
// with a random name, which it publishes as a record lock far past the image's end. No
// stranger can take that name first, no file is left behind, and mount namespaces do
// not matter. Network namespaces do: each has its own names.
//
// A call begins with each side proving its access to the image.
//
//  1. The caller connects from a random address of its own.
//  2. The holder locks a byte that stands for that address, and sends a greeting. Only
//     a process that can write the image can take a write lock, and only the caller's
//     own socket has that address, so nobody can stand between the two.
//  3. The caller finds the lock, and only then sends its descriptor of the image.
//  4. The holder does for the caller what that descriptor would allow on an idle image.
//     If that is encrypted, each side first proves that it has the key.
//
// All of this exists only on Linux. Elsewhere no holder is ever found.
package holder
