package luks

import (
	"math"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// machineMemory returns the bytes of memory that the machine has, or the container
// that the process is in.
func machineMemory() int64 {
	has := int64(math.MaxInt64)
	if info := new(unix.Sysinfo_t); unix.Sysinfo(info) == nil {
		has = int64(info.Totalram) * int64(info.Unit)
	}
	text, _ := os.ReadFile("/sys/fs/cgroup/memory.max") // without it there is no limit
	if limit, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil {
		has = min(has, limit)
	}
	return has
}
