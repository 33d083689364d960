package transfer

import (
	"syscall"
	"time"
)

// hostNamespace is what a volume puts before the name of a host's attribute.
const hostNamespace = ""

func accessTime(st *syscall.Stat_t) time.Time { return time.Unix(st.Atim.Unix()) }
