//go:build !linux

package luks

import "math"

// machineMemory sets no limit on systems that swap rather than kill.
func machineMemory() int64 { return math.MaxInt64 }
