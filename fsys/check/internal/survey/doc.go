// Package survey finds the faults of a volume, and never writes to it.
//
// It reads the format through package layout alone, and walks trees with code of
// its own, so that it shares no mistake with the engine and can go on past damage.
//
// [Examine] makes a [Survey], which has a [Report] for people and, for package
// repair, the evidence behind it: a [Tally] for each inode and the sets of blocks
// in use. A repair keeps that evidence up to date as it changes the volume.
package survey
