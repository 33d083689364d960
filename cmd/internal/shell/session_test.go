package shell

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/inodefs/inodefs/fsys"
)

// guest returns a session as the server makes one for user 7.
func guest(t *testing.T, f *fixture) *Session {
	must(t, f.config.FS.Chmod("/", os.ModeSticky|0o777))
	f.config.FS = f.config.FS.As(fsys.User{UID: 7, GID: 7})
	f.config.FS.Umask(0o077)
	return f.session(t)
}

func TestOnlyAnAdministratorsSessionChangesUser(t *testing.T) {
	s := guest(t, newFixture(t))
	for _, line := range []string{"login 0", "login 8", "login 7:0", "mkfs"} {
		expectFailure(t, s, line, "only the administrator")
	}
	expect(t, s, "login 7; whoami", "7\n")
}

func TestWhatAGuestMakesIsPrivate(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("public", nil, 0o644))
	s := guest(t, newFixture(t))
	expect(t, s, "touch a; chmod 666 a; cp a b; cp -r a c; import public d; w e 0; createFile f 1; open g w; touch h", "3\n")
	for _, name := range strings.Fields("b c d e f g h") {
		info, err := s.fs.Stat(name)
		must(t, err)
		if attr := fsys.AttrOf(info); attr.Mode != fsys.TypeRegular|0o600 || attr.UID != 7 {
			t.Errorf("%s has mode %v and owner %d", name, attr.Mode, attr.UID)
		}
	}
}

func TestPowersThatAreNotLentAreRefused(t *testing.T) {
	f := newFixture(t)
	f.config.Host, f.config.Format = nil, nil
	s := f.session(t)
	expectFailure(t, s, "import a b", "no host files")
	expectFailure(t, s, "export / b", "no host files")
	expectFailure(t, s, "mkfs", "cannot format")
}

func TestRefusedFormatLeavesTheSessionAsItWas(t *testing.T) {
	f := newFixture(t)
	f.config.Format = func() (*fsys.FS, error) { return nil, errors.New("others are connected") }
	s := f.session(t)
	expectFailure(t, s, "mkdir d; cd d; open f w; mkfs", "others are connected")
	expect(t, s, "write 3 kept; cat f", "kept")
}

func TestDescriptorsAreLimited(t *testing.T) {
	f := newFixture(t)
	f.config.MaxFiles = 2
	s := f.session(t)
	expectFailure(t, s, "open a w; open b w; open c w", "2 descriptors are open")
	expect(t, s, "ls; close 3; open c w", "a\nb\n3\n")
}

func TestCloseReleasesWhatTheSessionHeld(t *testing.T) {
	f := newFixture(t)
	freeInodes := func() uint64 {
		must(t, f.engine.Sync())
		usage, err := f.engine.StatFS()
		must(t, err)
		return usage.FreeInodes
	}
	before := freeInodes()
	s := f.session(t)
	expect(t, s, "mkdir d; cd d; login 0; open f rw; rm -r /d", "3\n")
	if held := before - freeInodes(); held != 2 {
		t.Fatalf("the session holds %d inodes, want 2", held)
	}
	must(t, s.Close())
	if held := before - freeInodes(); held != 0 {
		t.Errorf("%d inodes are still held", held)
	}
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestLongCommandStopsWhenAsked(t *testing.T) {
	s := newFixture(t).session(t)
	expect(t, s, "open f w; seek 3 1000000000000; write 3 x", "3\n")
	ctx, cancel := context.WithCancel(t.Context())
	out := writerFunc(func(p []byte) (int, error) {
		cancel()
		return len(p), nil
	})
	if err := s.Exec(ctx, "cat f", Console{Out: out}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestCreateFileWritesPrintableTextThatVaries(t *testing.T) {
	text, err := run(t, newFixture(t).session(t), "createFile f 9000; cat f")
	must(t, err)
	if len(text) != 9000 || text[:100] == text[100:200] || strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' }) {
		t.Errorf("got %d bytes, beginning %.200q", len(text), text)
	}
}

func TestNamesAreEscapedOnlyOnATerminal(t *testing.T) {
	s := newFixture(t).session(t)
	expect(t, s, `mkdir "\x1b[2J"; ln -s "\x1b[2J" link; ls`, "\x1b[2J\nlink\n")
	var out strings.Builder
	script := strings.NewReader(`ls; ls -l; tree; readDir; stat link; cd link; pwd; stat`)
	must(t, RunScript(t.Context(), s, script, Console{Out: &out, Escape: true}))
	if strings.Contains(out.String(), "\x1b") || strings.Count(out.String(), `\x1b[2J`) != 9 {
		t.Errorf("got %q", out.String())
	}
}

func TestExecTakesOneCommand(t *testing.T) {
	s := newFixture(t).session(t)
	if err := s.Exec(t.Context(), "touch a; touch b", Console{Out: io.Discard}); err == nil {
		t.Error("two commands were accepted")
	}
	expect(t, s, "ls", "")
}

func TestTransferOfNamesOnlyWhatWasTyped(t *testing.T) {
	for command, want := range map[string]Transfer{
		`import "a b" /c`:        {HostPath: "a b", Path: "/c"},
		`export -- /c -out`:      {Export: true, HostPath: "-out", Path: "/c"},
		`w f 10 import a b`:      {},
		`import a`:               {},
		`import a b; import c d`: {},
	} {
		if got, ok := TransferOf(command); got != want || ok != (want != Transfer{}) {
			t.Errorf("%s: got %+v, %v", command, got, ok)
		}
	}
}

func TestSymbolicModesAreThoseOfChmod(t *testing.T) {
	for _, c := range []struct {
		text       string
		from, want fsys.Mode
	}{
		{"4755", 0, 0o4755}, {"u+x,go-r", 0o644, 0o700}, {"+w", 0o444, 0o644}, {"-x", 0o755, 0o644},
		{"a=r", 0o6777, 0o444}, {"g+s,o+t", 0o755, 0o3755}, {"u-w+x", 0o600, 0o500},
		{"a+X", 0o644, 0o644}, {"a+X", 0o744, 0o755}, {"a+X", fsys.TypeDir | 0o600, 0o711},
	} {
		if got, err := changeMode(c.text, c.from, 0o022); got != c.want || err != nil {
			t.Errorf("%s on %o gave %o, %v; want %o", c.text, c.from, got, err, c.want)
		}
	}
}

func TestCompletion(t *testing.T) {
	s := newFixture(t).session(t)
	expect(t, s, `mkdir docs; touch "docs/a b" docs/né docs/nè done; ln -s docs link`, "")
	for _, c := range []struct{ line, want, listed string }{
		{"who", "whoami ", ""},
		{"pwd; rea", "pwd; read", ""},
		{"read", "read", "read  readDir  readFile\n"},
		{"help cho", "help chown ", ""},
		{"ls -l doc", "ls -l docs/", ""},
		{"cd l", "cd link/", ""},
		{"cat do", "cat do", "docs/  done\n"},
		{"cat /docs/a", `cat /docs/a\ b `, ""},
		{`cat "docs/a `, `cat docs/a\ b `, ""},
		{"cat docs/n", "cat docs/n", "nè  né\n"},
		{"cp done done don", "cp done done done ", ""},
		{"import don", "import don", ""},
		{"close don", "close don", ""},
		{"cat missing/", "cat missing/", ""},
	} {
		var listed strings.Builder
		if got := extend(c.line, s.Complete(c.line), &listed); got != c.want || listed.String() != c.listed {
			t.Errorf("%q became %q and listed %q, want %q and %q", c.line, got, listed.String(), c.want, c.listed)
		}
	}
}

func TestManualNamesEveryCommand(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/shell.md")
	must(t, err)
	missing := slices.DeleteFunc(commandNames(), func(name string) bool {
		return strings.Contains(string(manual), "`"+name+"`") || strings.Contains(string(manual), "`"+name+" ")
	})
	if len(missing) > 0 {
		t.Errorf("docs/shell.md lacks %q", missing)
	}
}

func TestExtentsAreShownThroughLinksAndOnlyToWhoeverMayRead(t *testing.T) {
	s := newFixture(t).session(t)
	script := "mkdir d; ln -s d to-d; createFile f 5000; chmod 600 f; ln -s f to-f"
	for i := range 20 {
		script += fmt.Sprint("; touch d/a-rather-long-name-", i)
	}
	expect(t, s, script, "")
	for _, c := range []struct{ script, want string }{
		{"readDir to-d", `\non disk:  4096\n(?s:.*)\nextents:  1\n.*\n  - +\d+ +1 +tree\n\n`},
		{"readFile to-f", `\nextents:  1\n.*\n  0-1 +\d+-\d+ +2 +data\n\n`},
		{"login 7; stat f", `\ncreated: .*\n$`},
	} {
		if got, err := run(t, s, c.script); err != nil || !regexp.MustCompile(c.want).MatchString(got) {
			t.Errorf("%s printed %.600q (%v)", c.script, got, err)
		}
	}
}
