//go:build linux

package integration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// inNamespace runs a command in a mount namespace of its own, after a piece of
// shell that sets the scene or, ending without a semicolon, wraps the command.
func inNamespace(t *testing.T, prelude string, command ...string) outcome {
	t.Helper()
	needRoot(t)
	needPrograms(t, "unshare", "setpriv")
	// The namespace's copies of other mounts would keep their daemons serving.
	const dropCopies = "umount --all --lazy --internal-only --no-canonicalize --types fuse.inodefs 2>/dev/null || true; "
	return try(t, "unshare", append([]string{"--mount", "--propagation", "private", "sh", "-euc", dropCopies + prelude + ` "$@"`, "sh"}, command...)...)
}

// ownDevice is a prelude that covers /dev/fuse with a node of the given mode.
func ownDevice(t *testing.T, mode string) string {
	dir := "'" + tempDir(t) + "'"
	return "mount -t tmpfs tmpfs " + dir + "; mknod -m " + mode + " " + dir + "/fuse c 10 229; mount --bind " + dir + "/fuse /dev/fuse; "
}

// userTests are those that root runs again as an ordinary user.
var userTests = []string{
	"TestPosixSuitePasses",
	"TestBackgroundMountWorksAtOnceAndUmountLeavesItFinal",
	"TestOddAndRelativePathsWork",
	"TestSignalsUnmountCleanly",
	"TestSignalEndsAMountInUseAndKeepsItsWrites",
	"TestSignalKeepsAllThatTheKernelHolds",
	"TestMappedDataIsCountedAndFound",
	"TestCommandAfterAPlainUnmountWaits",
	"TestUmountFindsTheMountOfAnImage",
	"TestLazyUmountLeavesOpenFilesWorking",
	"TestIdleMountGoesOnlyWhenUnused",
	"TestDeadMountIsReplacedOrRemoved",
	"TestReadOnlyMountChangesNoByte",
	"TestProgramRunsFromTheMount",
	"TestSQLiteWritersShareAWriteAheadLog",
	"TestFullImageEmptiesAndFillsAgain",
	"TestSnapshotHoldsWhatTheKernelHad",
	"TestMountedEncryptedImageNeedsItsKeyAndItsBackupIsEncrypted",
	"TestPassphrasesAreAskedForOnATerminal",
}

func TestOrdinaryUserMounts(t *testing.T) {
	needRoot(t)
	needFUSE(t)
	needPrograms(t, "fusermount3", "sqlite3")
	self, err := os.Executable()
	must(t, err)
	home := tempDir(t)
	must(t, os.Chown(home, nobody, nobody))
	run(t, "install", "-m", "755", self, filepath.Join(home, "tests"))
	run(t, "install", "-m", "755", program(t), filepath.Join(home, "inodefs"))

	o := inNamespace(t, ownDevice(t, "666")+asNobody,
		"env", "--chdir", home, "HOME="+home, "TMPDIR="+home, "INODEFS_BINARY=inodefs",
		"./tests", "-test.v", "-test.run", "^("+strings.Join(userTests, "|")+")$")
	if o.status != 0 || strings.Count(o.stdout, "\n--- PASS") != len(userTests) || strings.Contains(o.stdout, "--- SKIP") {
		t.Fatalf("status %d\n%s%s", o.status, o.stdout, o.stderr)
	}
}
