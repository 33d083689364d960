package transfer

import (
	"syscall"
	"time"
)

// hostNamespace is what a volume puts before the name of a host's attribute.
// macOS has no namespaces, and lets any owner set any name.
const hostNamespace = "user."

func accessTime(st *syscall.Stat_t) time.Time { return time.Unix(st.Atimespec.Unix()) }
