//go:build linux

package integration

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// busyPrograms keeps two databases and a repository changing until the file $1 exists.
// The sum of each database's balances stays zero.
const busyPrograms = `export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
	git() { command git -c user.name=test -c user.email=test@example.com -c gc.auto=0 "$@"; }
	transfers() {
		yes "begin; update t set balance = balance - 7, pad = randomblob(900) where id = 1;
			insert into t(balance, pad) values (7, randomblob(3000)); commit;" | head -n 40
	}
	commit() { head -c 20000 /dev/urandom >repo/$(($1 % 20)); git -C repo add .; git -C repo commit -qm "$1"; }
	for mode in wal delete; do
		sqlite3 $mode.db "pragma journal_mode=$mode; create table t(id integer primary key, balance, pad);
			create index i on t(pad); insert into t values (1, 0, 0)" >/dev/null
		(until [ -e "$1" ]; do transfers | sqlite3 -bail $mode.db; sleep 0.01; done) & jobs="${jobs-} $!"
	done
	git init -q repo; commit 0; touch ready
	n=1; until [ -e "$1" ]; do commit $n; n=$((n + 1)); [ $((n % 25)) != 0 ] || git -C repo gc -q; done
	for job in $jobs; do wait $job; done`

// INODEFS_BACKUPS sets the number of backups in each cache mode.
func TestBackupsOfABusyMountPassItsProgramsOwnChecks(t *testing.T) {
	needPrograms(t, "git", "sqlite3")
	inEachCacheMode(t, func(t *testing.T, options string) {
		img, home := mounted(t, "1G", options), tempDir(t)
		var output bytes.Buffer
		busy := exec.Command("sh", "-euc", `cd "$0"; `+busyPrograms, img.dir, filepath.Join(home, "stop"))
		busy.Stdout, busy.Stderr = &output, &output
		must(t, busy.Start())
		defer func() {
			writeFile(t, filepath.Join(home, "stop"), nil)
			if err := busy.Wait(); err != nil {
				t.Errorf("the programs failed: %v\n%s", err, &output)
			}
		}()
		eventually(t, "the programs are at work", func() bool { _, err := os.Stat(img.at("ready")); return err == nil })

		copied, states := imageAt(t, filepath.Join(home, "backup")), map[string]bool{}
		backups := setting(t, "INODEFS_BACKUPS", 2)
		for range backups {
			inodefs(t, "backup", "--force", img.path, copied.path)
			copied.check()
			copied.mount()
			got := strings.Fields(script(t, copied.dir, `
				for mode in wal delete; do sqlite3 $mode.db 'pragma integrity_check; select sum(balance), count(*) from t' -separator ' '; done
				git -C repo fsck --strict --no-dangling >&2; git -C repo rev-list --count HEAD`))
			if len(got) != 7 || got[0]+got[1]+got[3]+got[4] != "ok0ok0" {
				t.Fatalf("the checks gave %q", got)
			}
			states[strings.Join(got, " ")] = true
			copied.unmount()
		}
		t.Logf("%d backups of %d different states", backups, len(states))
		wantEqual(t, "the programs carried on", len(states) > 1, true)
	})
}

func TestBackupIsSparseAndNoMoreReadableThanItsImage(t *testing.T) {
	img := mounted(t, "1G", "nodiscard")
	must(t, writeSynced(img.at("deleted"), noise(1, 16*mib)))
	must(t, os.Remove(img.at("deleted")))
	run(t, "sync", img.dir)
	must(t, os.Chmod(img.path, 0o640))
	copied := filepath.Join(tempDir(t), "backup")
	for _, mode := range []os.FileMode{0o640, 0o604} {
		inodefs(t, "backup", "--force", img.path, copied)
		st := statOf(t, copied)
		wantEqual(t, "its mode", strconv.FormatUint(uint64(st.Mode&0o777), 8), strconv.FormatUint(uint64(mode), 8))
		wantEqual(t, "it takes under 1 MiB", st.Blocks*512 < mib, true)
		must(t, os.Chmod(copied, 0o604)) // which the next must keep
	}
}

func TestBackupThatDoesNotFitLeavesTheOlderOne(t *testing.T) {
	img, host := mounted(t, "32M", ""), smallHost(t, "2M")
	copied := filepath.Join(host, "backup")
	writeFile(t, img.at("small"), nil)
	inodefs(t, "backup", img.path, copied)
	writeFile(t, img.at("large"), noise(1, 4*mib))
	wantRefusal(t, try(t, img.program, "backup", "--force", img.path, copied), 1, copied+": ", "full")
	wantEqual(t, "the older backup", inodefs(t, "ls", copied), "small\n")
	wantEqual(t, "the folder", run(t, "ls", "-A", host), "backup\n")
}

func TestBackupGoesToARemoteDiskAndBack(t *testing.T) {
	eachRemoteKind(t, func(t *testing.T, start func() diskServer) {
		img, url := mounted(t, "4M", ""), start().url
		writeFile(t, img.at("file"), noise(1, mib))
		inodefs(t, "backup", img.path, url)
		wantRefusal(t, try(t, img.program, "backup", img.path, url), 1, url, "--force")
		restored := imageAt(t, filepath.Join(tempDir(t), "restored"))
		inodefs(t, "backup", url, restored.path)
		restored.mount()
		wantContents(t, restored.at("file"), noise(1, mib))
	})
}

func TestBackupRefusesItsSourceUnderAnotherAddress(t *testing.T) {
	file, url := exported(t)
	wantRefusal(t, try(t, program(t), "backup", "--force", file, url), 1, "under another name")
	inodefs(t, "check", "--data", file)

	other := newImage(t, "8M")
	for range 2 { // an earlier backup of the same state is not the source
		inodefs(t, "backup", "--force", other.path, url)
	}
}
