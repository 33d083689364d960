//go:build linux

package integration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// goSource returns a large tree of real files.
func goSource(t testing.TB) string {
	return filepath.Join(strings.TrimSpace(run(t, "go", "env", "GOROOT")), "src")
}

func TestGoSourceSurvivesARemount(t *testing.T) {
	img := mounted(t, "1G", "")
	run(t, "cp", "-a", goSource(t)+"/.", img.at("src"))
	img.remount()
	run(t, "diff", "-r", goSource(t), img.at("src"))

	const list = `find . -printf '%p %y %m %T@\n' | sort`
	if script(t, goSource(t), list) != script(t, img.at("src"), list) {
		t.Fatal("the copy's types, modes or times differ")
	}
}

func TestGitWorks(t *testing.T) {
	needPrograms(t, "git")
	const setUp = `export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
		git() { command git -c user.name=test -c user.email=test@example.com "$@"; }
	`
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "128M", options)
		script(t, img.dir, setUp+`
			git init -q -b main repo; cd repo
			cp -r "$1" tree; chmod -R u+w tree; git add .; git commit -qm first
			git checkout -qb side; git mv tree/json moved; ln -s moved link; git add .; git commit -qm second
			git checkout -q main; echo more >>tree/hex/hex.go; git commit -qam third
			git merge -q --no-edit side; git gc -q; git clone -q . ../clone`, filepath.Join(goSource(t), "encoding"))
		img.remount("-o", options)
		got := script(t, img.at("repo"), setUp+`
			git fsck --strict; git status --porcelain; diff -r -x .git . ../clone; git rev-list --count HEAD`)
		wantEqual(t, "changed files and the count of commits", got, "4\n")
	})
}

func TestSQLiteWritersShareAWriteAheadLog(t *testing.T) {
	needPrograms(t, "sqlite3")
	inEachCacheMode(t, func(t *testing.T, options string) {
		img := mounted(t, "128M", options)
		mode := script(t, img.dir, `
			sqlite3 db 'pragma journal_mode=wal; create table t(writer, body); create index i on t(body)'
			write() {
				yes "insert into t select $1, randomblob(500) from generate_series(1, 50);" | head -n 20 |
					sqlite3 -bail -cmd '.timeout 120000' db
			}
			write 1 & one=$!; write 2 & two=$!; write 3; wait $one; wait $two`)
		wantEqual(t, "journal mode", mode, "wal\n")
		img.remount("-o", options)
		got := run(t, "sqlite3", img.at("db"), "pragma integrity_check; select count(*) from t group by writer")
		wantEqual(t, "integrity and rows", got, "ok\n1000\n1000\n1000\n")
	})
}

func TestRsyncFindsNothingLeftToCopy(t *testing.T) {
	needRoot(t)
	needPrograms(t, "rsync", "setfacl", "setfattr")
	source := tempDir(t)
	writeFile(t, filepath.Join(source, "file"), noise(1, 300*kib))
	script(t, source, `
		mkdir -p dir/sub; ln file dir/hard; ln -s ../file dir/soft; mkfifo fifo; mknod null c 1 3; mknod big b 300 70000
		echo x >'odd, náme'; truncate -s 20M sparse; echo end >>sparse
		chown 70000:70001 file; chmod 6755 file; chmod 1777 dir/sub; chown -h 5:6 dir/soft
		setfacl -m u:12:rw,g:13:r sparse; setfacl -m d:u:14:rwx dir
		setfattr -n user.colour -v blue file; setfattr -n trusted.secret -v 0x00ff dir; touch -d 1960-01-02 fifo`)
	img := mounted(t, "64M", "")
	run(t, "rsync", "-aHAXS", source+"/", img.at("copy"))
	img.remount()
	left := run(t, "rsync", "-aHAX", "--checksum", "--delete", "--dry-run", "--itemize-changes", source+"/", img.at("copy"))
	wantEqual(t, "what rsync would change", left, "")
}

func TestMountServesAsAnOverlaysUpperLayer(t *testing.T) {
	needRoot(t)
	img, home := mounted(t, "64M", ""), tempDir(t)
	const overlay = `mount -t overlay overlay -o "lowerdir=lower,upperdir=$1/upper,workdir=$1/work" merged
		trap 'umount merged' EXIT
	`
	script(t, home, `mkdir -p merged lower/dir "$1/upper" "$1/work"
		for name in edited removed renamed dir/hidden; do echo old >lower/$name; done
		`+overlay+`
		echo new >>merged/edited; rm merged/removed; mv merged/renamed merged/moved
		rm -r merged/dir; mkdir merged/dir; echo new >merged/dir/shown`, img.dir)
	img.remount()
	got := script(t, home, overlay+`grep -r . merged | sort`, img.dir)
	wantEqual(t, "the overlay", got, "merged/dir/shown:new\nmerged/edited:new\nmerged/edited:old\nmerged/moved:old\n")
}

func TestProgramRunsFromTheMount(t *testing.T) {
	img := mounted(t, "64M", "")
	run(t, "cp", program(t), img.at("copy"))
	img.remount()
	wantEqual(t, "its output", run(t, img.at("copy"), "mount", "--help"), inodefs(t, "mount", "--help"))

	img.remount("-o", "noexec")
	_, err := os.StartProcess(img.at("copy"), []string{"copy"}, &os.ProcAttr{})
	wantError(t, "running it under noexec", err, os.ErrPermission)
}
