package server

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/text/encoding/unicode"

	"github.com/inodefs/inodefs/fsys"
)

func keyText(n byte) string {
	return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(keyOf(n).PublicKey())))
}

func wire(n byte) string { return string(keyOf(n).PublicKey().Marshal()) }

func readUsersText(t *testing.T, text string) (Users, error) {
	path := filepath.Join(t.TempDir(), "users")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return ReadUsers(path)
}

func TestUsersFileReadsTheSameHoweverItWasSaved(t *testing.T) {
	text := "uid=7,gid=70 " + keyText(1) + " a comment, AAAAbbbb\n\n  # staff\n\tUID=\"8\",groups=\"20,21\"\t" + keyText(2) + " \n"
	want := Users{wire(1): {UID: 7, GID: 70}, wire(2): {UID: 8, GID: 8, Groups: []uint32{20, 21}}}
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	must(t, err)
	for name, saved := range map[string]string{
		"LF":              text,
		"CRLF":            strings.ReplaceAll(text, "\n", "\r\n"),
		"CR":              strings.ReplaceAll(text, "\n", "\r"),
		"mark":            "\ufeff" + text,
		"UTF-16":          utf16,
		"Latin-1 comment": text + "# caf\xe9\n",
		"no last newline": strings.TrimSpace(text),
	} {
		if got, err := readUsersText(t, saved); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v (%v)", name, got, err)
		}
	}
}

func TestBadLineOfUsersIsNamed(t *testing.T) {
	for line, why := range map[string]string{
		keyText(2):                                            "the key has no uid",
		"gid=7 " + keyText(2):                                 "the key has no uid",
		`uid=8,from="10.*" ` + keyText(2):                     `the option "from" would not be enforced`,
		"restrict,uid=8 " + keyText(2):                        `the option "restrict" would not be enforced`,
		"uid=8,uid=0 " + keyText(2):                           "uid is given twice",
		"uid=-1 " + keyText(2):                                "uid must be a number",
		"uid=4294967296 " + keyText(2):                        "uid must be a number",
		"uid= " + keyText(2):                                  "uid must be a number",
		`uid=8,groups="1,x" ` + keyText(2):                    "a group must be a number",
		"uid=8 gid=8 " + keyText(2):                           "no public key here",
		"uid=8, gid=8 " + keyText(2):                          "no public key here",
		"uid=8 " + keyText(2)[:40]:                            "no public key here",
		"uid=8 " + keyText(1):                                 "the key is on line 1 too",
		"uid=8 " + keyText(2) + " uid=9 " + keyText(3):        "there is more than one key here",
		"uid=8 " + keyText(2) + " a@b" + keyText(3):           "there is more than one key here",
		"uid=8 " + keyText(2) + "," + keyText(3):              "there is more than one key here",
		"uid=8 " + keyText(2) + " a\u2028uid=9 " + keyText(3): "there is more than one key here",
		"-----BEGIN OPENSSH PRIVATE KEY-----":                 "this is a private key",
	} {
		_, err := readUsersText(t, "uid=7 "+keyText(1)+"\r\n\r\n"+line)
		wantError(t, err, "users: line 3: "+why)
	}
	wantError(t, errorOf(readUsersText(t, "# nobody\n")), "no keys")
}

func TestOnlyTheOperatorsOwnKeysAreTheAdministrators(t *testing.T) {
	dir := t.TempDir()
	wantError(t, errorOf(OperatorKeys(dir)), "give --users")
	for name, text := range map[string]string{
		"id": "private", "id.pub": keyText(1), "bad": "", "bad.pub": "junk", "authorized_keys": keyText(2), "colleague.pub": keyText(3),
	} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	if got, err := OperatorKeys(dir); !reflect.DeepEqual(got, Users{wire(1): fsys.User{}}) {
		t.Errorf("got %v (%v)", got, err)
	}
}

func TestHostKeyIsMadeOnceAndKeptPrivate(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "key")
	first, firstErr := HostKey(path)
	second, secondErr := HostKey(path)
	info, err := os.Stat(path)
	must(t, firstErr, secondErr, err)
	if !reflect.DeepEqual(first.PublicKey(), second.PublicKey()) || info.Mode() != 0o600 {
		t.Errorf("the key changed, or has mode %v", info.Mode())
	}
	must(t, os.Chmod(path, 0o644))
	wantError(t, errorOf(HostKey(path)), "chmod it to 0600")
	must(t, os.WriteFile(path, []byte("junk"), 0o600))
	wantError(t, errorOf(HostKey(path)), "not a private key")
}
