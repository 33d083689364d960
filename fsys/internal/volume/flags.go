package volume

// Flags are the attributes that chattr(1) sets. Only a regular file or a directory has
// any. What a flag forbids fails with EPERM, whoever asks.
type Flags uint32

// The Flags. A new file or directory takes FlagNoDump and FlagNoAtime from its parent.
const (
	// FlagImmutable forbids every change to the contents, the entries, the
	// attributes and the names, but for a change of the flags.
	FlagImmutable Flags = 1 << iota

	// FlagAppendOnly forbids the same, but lets a file be written at its end and have
	// space allocated, a directory gain entries, and either take a [ChangeTouch].
	FlagAppendOnly

	FlagNoDump  // backup programs may leave it out
	FlagNoAtime // reading does not update the access time

	KnownFlags Flags = 1<<iota - 1

	// Protecting are the flags that forbid something.
	Protecting = FlagImmutable | FlagAppendOnly
)

// OpensForWriting reports whether Linux lets a file with these flags be opened for
// writing, with O_APPEND or without.
func OpensForWriting(flags Flags, appending bool) bool {
	return flags&FlagImmutable == 0 && (appending || flags&FlagAppendOnly == 0)
}
