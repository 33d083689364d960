//go:build linux

package fusefs

import "strconv"

// An opcode is a kind of request, numbered as in <linux/fuse.h>.
type opcode uint32

const (
	opRead      opcode = 15
	opInterrupt opcode = 36

	// opcodes bounds the kinds that are told apart. The rest count as kind 0.
	opcodes opcode = 64
)

var opcodeNames = [opcodes]string{
	1: "LOOKUP", 2: "FORGET", 3: "GETATTR", 4: "SETATTR", 5: "READLINK", 6: "SYMLINK",
	8: "MKNOD", 9: "MKDIR", 10: "UNLINK", 11: "RMDIR", 12: "RENAME", 13: "LINK",
	14: "OPEN", 15: "READ", 16: "WRITE", 17: "STATFS", 18: "RELEASE", 20: "FSYNC",
	21: "SETXATTR", 22: "GETXATTR", 23: "LISTXATTR", 24: "REMOVEXATTR", 25: "FLUSH",
	26: "INIT", 27: "OPENDIR", 28: "READDIR", 29: "RELEASEDIR", 30: "FSYNCDIR",
	34: "ACCESS", 35: "CREATE", 36: "INTERRUPT", 38: "DESTROY", 39: "IOCTL", 40: "POLL",
	42: "BATCH_FORGET", 43: "FALLOCATE", 44: "READDIRPLUS", 45: "RENAME2", 46: "LSEEK",
	47: "COPY_FILE_RANGE", 50: "SYNCFS", 51: "TMPFILE", 52: "STATX", 53: "COPY_FILE_RANGE_64",
}

func (op opcode) String() string {
	if op < opcodes && opcodeNames[op] != "" {
		return opcodeNames[op]
	}
	return "OPCODE_" + strconv.Itoa(int(op))
}
