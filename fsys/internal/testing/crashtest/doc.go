// Package crashtest holds the tests that cut the engine's power, kill it and
// fail its device. It has nothing to import.
//
// A workload runs on the engine and on the model in step, while the device
// records what it is told. Every state that the recording could have left must
// then pass the checker, open, and equal the model after some prefix of the
// operations that holds every sync that had returned.
//
// The flag -states says how many states the random workloads go on for, and
// -seed where they start. A failure prints the seed that replays it.
package crashtest
