// Package repair mends the faults that package survey finds.
//
// The rules of what is sound are the survey's. This package decides what to do
// about a breach of them, and has every write that a repair makes. It changes an
// intact tree through package btree, as the engine does, and rebuilds a damaged
// one from its leaves.
package repair
