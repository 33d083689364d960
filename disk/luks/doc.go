// Package luks encrypts a device, in the format of cryptsetup.
//
// A container is a header and then the data, which is encrypted with a random
// volume key. Each of the header's key slots holds that key, encrypted with one
// that is derived from a passphrase. [Format] makes a container, and [Open] turns
// one into a [disk.Device] that anything can be put on. [Load] reads only the
// header, for a look at it or a change of passphrases.
//
// The package makes LUKS2 and opens LUKS1 too, with aes-xts-plain64 and PBKDF2 or
// Argon2. It refuses whatever else a header asks for, with an error that names it
// and wraps [errors.ErrUnsupported].
//
// The device keeps the promises of the one below it: a write changes no byte but
// its own, a sector of 512 bytes lands whole, and what was never written or has
// been discarded reads as noise. Nothing is authenticated, so a changed byte
// decrypts to 16 wrong ones and no error.
//
// After a crash in a change of passphrases, every one that worked before still
// does, but for one that was being removed. A replacement works before the one
// that it replaces stops working.
package luks
