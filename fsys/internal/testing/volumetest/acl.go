package volumetest

import (
	"encoding/binary"
	"fmt"
	"strings"
)

// The names of the extended attributes that hold POSIX ACLs.
const (
	AccessACL  = "system.posix_acl_access"
	DefaultACL = "system.posix_acl_default"
)

// ACL returns the value that Linux gives the ACL attributes, for entries in the
// short form of setfacl(1): "u::rw-,u:7:r--,g::r--,m::r--,o::---". It neither
// sorts nor validates them, and panics if it cannot read one.
func ACL(text string) []byte {
	tags := map[string][2]uint16{"u": {0x01, 0x02}, "g": {0x04, 0x08}, "m": {0x10, 0x10}, "o": {0x20, 0x20}}
	value := binary.LittleEndian.AppendUint32(nil, 2)
	for entry := range strings.SplitSeq(text, ",") {
		fields := strings.Split(entry, ":")
		tag, id := tags[fields[0]][0], ^uint32(0)
		if fields[1] != "" {
			tag = tags[fields[0]][1]
			if _, err := fmt.Sscan(fields[1], &id); err != nil {
				panic(err)
			}
		}
		var perm uint16
		for i := range 3 {
			if fields[2][i] != '-' {
				perm |= 4 >> i
			}
		}
		value = binary.LittleEndian.AppendUint16(value, tag)
		value = binary.LittleEndian.AppendUint16(value, perm)
		value = binary.LittleEndian.AppendUint32(value, id)
	}
	return value
}
