//go:build linux

package integration

import (
	"bufio"
	"os"
	"os/exec"
	"testing"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
)

// asUser runs shell commands as an ordinary user who may open /dev/fuse and has no
// fusermount3, in a folder that has a directory mnt. It returns their output.
func asUser(t *testing.T, commands string) string {
	t.Helper()
	needRoot(t)
	needFUSE(t)
	home := tempDir(t)
	script(t, home, `mkdir bin mnt; cp "$1" bin/inodefs; chown -R 65534:65534 .`, program(t))
	const noHelper = `helper=$(command -v fusermount3) && mount --bind /dev/null "$helper"; `
	o := inNamespace(t, ownDevice(t, "666")+noHelper+asNobody,
		"env", "--chdir", home, "PATH="+home+"/bin:"+os.Getenv("PATH"), "LC_ALL=C", "sh", "-euxc",
		`status() { "$@" && echo 0 || echo $?; }; `+commands)
	if o.status != 0 {
		t.Fatalf("status %d\n%s%s", o.status, o.stdout, o.stderr)
	}
	return o.stdout
}

func TestRunMountsForItsCommandAlone(t *testing.T) {
	o := asUser(t, `inodefs mkfs a.img --size 16M >/dev/null; mkfifo up down
		echo input | inodefs run a.img mnt -- sh -c 'cat >mnt/file; echo >up; read x <down; echo "[$0]" >&5' '' 5>five &
		read x <up; ls -A mnt; status findmnt mnt; echo >down; wait $!
		flock -n a.img inodefs --version >/dev/null
		inodefs cat a.img /file; cat five
		inodefs run a.img mnt -- sh -c 'id -u; id -g; grep -E "^Cap(Inh|Prm|Amb)" /proc/self/status | cut -f2 | uniq; env | grep -c _INODEFS || true'
		inodefs run a.img mnt -- cp /bin/echo mnt/
		inodefs run -o ro a.img mnt -- mnt/echo from the image
		(cd mnt; inodefs run ../a.img . -- ls)
		inodefs check --data a.img >&2`)
	wantEqual(t, "the output", o, "1\ninput\n[]\n65534\n65534\n0000000000000000\n0\nfrom the image\necho\nfile\n")
}

func TestRunPassesOnTheStatusAndSignals(t *testing.T) {
	o := asUser(t, `inodefs mkfs a.img --size 16M >/dev/null; mkfifo up
		status inodefs run a.img mnt -- sh -c 'exit 7'
		status inodefs run a.img mnt -- sh -c 'kill -KILL $$'
		status inodefs run a.img mnt -- missing 2>err; grep '^inodefs:' err
		status inodefs run a.img mnt -- ./a.img 2>err; grep '^inodefs:' err
		status inodefs run missing.img mnt -- echo ran
		status inodefs run a.img mnt echo ran
		status inodefs run -o idle=1s a.img mnt -- echo ran
		for signal in HUP INT QUIT TERM USR1 USR2; do
			env --default-signal setsid inodefs run a.img mnt -- sh -c 'trap "echo $0 >>mnt/got; kill \$!; exit 3" $0; sleep 1000 & echo >up; wait' $signal &
			read x <up; kill -$signal $!; status wait $!
		done | uniq -c | xargs
		inodefs cat a.img /got | xargs`)
	wantEqual(t, "the output", o, "7\n137\n127\ninodefs: missing: executable file not found in $PATH\n"+
		"126\ninodefs: ./a.img: permission denied\n125\n125\n125\n6 3\nHUP INT QUIT TERM USR1 USR2\n")
}

func TestRunClosesTheImageWhateverHappens(t *testing.T) {
	o := asUser(t, `inodefs mkfs a.img --size 16M >/dev/null; mkfifo up down
		inodefs run -o writeback a.img mnt -- sh -c 'exec 3>mnt/held; (echo by a straggler >&3; echo >up; read x <down) >&- 2>&- & read x <up'
		flock -n a.img true; echo >down
		inodefs cat a.img /held

		inodefs run a.img mnt -- sh -c 'trap "" TERM; echo unsynced >mnt/file; echo >up; exec sleep 1000' &
		read x <up; kill -KILL $!; flock a.img true
		inodefs cat a.img /file
		inodefs check --data a.img >&2`)
	wantEqual(t, "the output", o, "by a straggler\nunsynced\n")
}

func TestRunGivesOneInterruptForOneKey(t *testing.T) {
	needRoot(t)
	img := newImage(t, "16M")
	// A signal that is passed on cannot overtake an earlier one, so SIGTERM ends the count.
	cmd := exec.Command(img.program, "run", img.path, img.dir, "--", "sh", "-c",
		`n=0; trap 'n=$((n+1)); echo interrupted' INT; trap 'kill $!; exit $n' TERM; sleep 1000 & echo ready; while :; do wait; done`)
	terminal, err := pty.Start(cmd)
	must(t, err)
	defer func() { _, _ = cmd.Process.Kill(), terminal.Close() }() // it has ended, unless the test failed
	screen := bufio.NewReader(terminal)
	_, err = screen.ReadString('\n')
	must(t, err)
	_, err = terminal.WriteString("\x03")
	must(t, err)
	_, err = screen.ReadString('\n')
	must(t, err)
	// This one is passed on unless it is taken for the keyboard's.
	must(t, cmd.Process.Signal(os.Interrupt))
	must(t, cmd.Process.Signal(unix.SIGTERM))
	_ = cmd.Wait() // the status is the count
	wantEqual(t, "interrupts", cmd.ProcessState.ExitCode(), 1)
}

// The commands are those of the recipe in docs/containers.md.
func TestRootlessContainerRunsFromAnImage(t *testing.T) {
	needPrograms(t, "bwrap", "busybox")
	o := asUser(t, `mkdir -p tree/bin tree/etc tree/proc tree/dev; cp "$(command -v busybox)" tree/bin/
		for name in sh cat id ls mkdir rm; do ln -s busybox tree/bin/$name; done
		echo base >tree/etc/motd; echo doomed >tree/etc/old; tar -C tree --owner=0 --group=0 -cf rootfs.tar .
		inodefs mkfs box.img --size 64M >/dev/null
		inodefs run box.img mnt -- sh -c 'cd mnt; mkdir lower upper work root; tar -C lower -xf ../rootfs.tar'
		box() {
			inodefs run box.img mnt -- unshare --map-root-user --mount sh -euc '
				mount -t overlay -o userxattr,lowerdir=mnt/lower,upperdir=mnt/upper,workdir=mnt/work overlay mnt/root
				exec bwrap --bind mnt/root / --dev /dev --proc /proc --unshare-pid "$@"' sh "$@"
		}
		box /bin/sh -euc 'id -u; echo changed >>/etc/motd; rm /etc/old; mkdir /new'
		box /bin/sh -euc 'cat /etc/motd; ls /etc; ls -d /new'
		inodefs cat box.img /lower/etc/motd; inodefs cat box.img /upper/etc/motd
		inodefs check --data box.img >&2`)
	wantEqual(t, "the output", o, "0\nbase\nchanged\nmotd\n/new\nbase\nbase\nchanged\n")
}
