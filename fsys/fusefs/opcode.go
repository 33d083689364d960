//go:build linux

package fusefs

import "strconv"

// An opcode is a kind of request, numbered as in <linux/fuse.h>.
type opcode uint32

const (
	opLookup      opcode = 1
	opForget      opcode = 2
	opSetattr     opcode = 4
	opSymlink     opcode = 6
	opMknod       opcode = 8
	opMkdir       opcode = 9
	opUnlink      opcode = 10
	opRmdir       opcode = 11
	opRename      opcode = 12
	opLink        opcode = 13
	opRead        opcode = 15
	opWrite       opcode = 16
	opRelease     opcode = 18
	opFsync       opcode = 20
	opSetxattr    opcode = 21
	opGetxattr    opcode = 22
	opRemovexattr opcode = 24
	opInit        opcode = 26
	opCreate      opcode = 35
	opInterrupt   opcode = 36
	opNotifyReply opcode = 41
	opBatchForget opcode = 42
	opRename2     opcode = 45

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
	41: "NOTIFY_REPLY", 42: "BATCH_FORGET", 43: "FALLOCATE", 44: "READDIRPLUS", 45: "RENAME2", 46: "LSEEK",
	47: "COPY_FILE_RANGE", 50: "SYNCFS", 51: "TMPFILE", 52: "STATX", 53: "COPY_FILE_RANGE_64",
}

// opcodeOf returns the kind of a request from receive.
func opcodeOf(request []byte) opcode { return opcode(headerOf(request).Opcode) }

// frees reports whether a request may lead to a deleted file being freed.
func (op opcode) frees() bool { return op == opForget || op == opBatchForget || op == opRelease }

func (op opcode) String() string {
	if op < opcodes && opcodeNames[op] != "" {
		return opcodeNames[op]
	}
	return "OPCODE_" + strconv.Itoa(int(op))
}
