package disk

// DivideUp returns how many units, such as sectors or blocks, it takes to hold n.
// n must not be negative, nor overflow when a unit is added to it.
func DivideUp[T int64 | uint64](n, unit T) T { return (n + unit - 1) / unit }

// RoundUp returns the least multiple of unit that is at least n, for an n that
// [DivideUp] allows.
func RoundUp[T int64 | uint64](n, unit T) T { return DivideUp(n, unit) * unit }
