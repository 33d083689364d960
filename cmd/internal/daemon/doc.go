// Package daemon is the process behind a mount, on Linux: it opens the image,
// serves it until it is unmounted or told to stop, and closes it. It can do
// so for the life of one command, in namespaces of that command's own.
//
// It owns the process. It takes its signals, its working directory and the
// runtime's settings, and in the background its standard streams too.
package daemon
