// Package shell is the command language of `inodefs shell`, `serve` and
// `client`.
//
// It has two halves, which meet at [Interpreter]. A [Session] runs commands on
// a volume as one user, with its own directory and descriptors. [RunScript] and
// [Terminal] supply the commands, from text or from a keyboard, and do not care
// whether the session is in this process.
//
// A session reaches files only through its user's view of the volume, so the
// permission rules are those of [fsys.FS.As]. It touches nothing outside the
// volume: the host's files, other images and formatting are powers that its
// [Config] lends it or withholds. A command that fails leaves what it had already done, except
// that w, i, d and createFile change a file's contents wholly or not at all.
package shell
