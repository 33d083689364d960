package tar

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/fsys/transfer/internal/acl"
)

// A piece is a header of any kind, with mode 640, and the records that are its data.
type piece struct {
	kind    byte
	name    string
	records records
}

func readPieces(t *testing.T, pieces ...piece) (headers []*Header, warnings string, err error) {
	var stream bytes.Buffer
	w := NewWriter(&stream)
	for _, p := range pieces {
		b, text := new(block), p.records.encode()
		b[kindAt] = p.kind
		copy(b.bytes(nameField), p.name)
		b.setNumber(modeField, 0o640)
		b.setNumber(sizeField, int64(len(text)))
		must(t, w.begin(b, int64(len(text)), text))
	}
	must(t, w.Close())
	for r := NewReader(&stream); ; {
		h, err := r.Next()
		if errors.Is(err, io.EOF) {
			return headers, fmt.Sprint(r.Warnings()), nil
		} else if err != nil {
			return nil, "", err
		}
		headers = append(headers, h)
	}
}

// showXattrs lists attributes in order, with ACLs as text.
func showXattrs(h *Header) string {
	shown := map[string]string{}
	for name, value := range h.Xattrs {
		if shown[name] = string(value); layout.IsACL(name) {
			shown[name] = strings.ReplaceAll(acl.Decode(value).String(), "\n", ",")
		}
	}
	return strings.TrimSuffix(strings.TrimPrefix(fmt.Sprint(shown), "map["), "]")
}

func TestEveryWayOfRecordingAnAttribute(t *testing.T) {
	const private = "user::rw-,user:77:r--,group::r--,mask::---,other::---,"
	list, _, err := acl.Parse(private)
	must(t, err)
	for name, c := range map[string]struct {
		records         records
		mode            fsys.Mode
		xattrs, warning string
	}{
		"GNU's escapes":     {records{"SCHILY.xattr.user.a%3Db%2520 c%20": "v"}, 0o640, "user.a=b%20 c%20:v", ""},
		"bsdtar's own":      {records{"LIBARCHIVE.xattr.user.a%20+b": "AAr/dg", "LIBARCHIVE.xattr.user.p": "dg=="}, 0o640, "user.a +b:\x00\n\xffv user.p:v", ""},
		"bsdtar's two":      {records{"LIBARCHIVE.xattr.user.%C3%A9": "", "SCHILY.xattr.user.%C3%A9": ""}, 0o640, "user.é:", ""},
		"bad base64":        {records{"LIBARCHIVE.xattr.user.a": "?"}, 0o640, "", "f: the record LIBARCHIVE.xattr.user.a cannot be decoded"},
		"a label":           {records{labelKey: "u:r:t:s0"}, 0o640, "security.selinux:u:r:t:s0\x00", ""},
		"a label twice":     {records{labelKey: "a", "SCHILY.xattr.security.selinux": "a"}, 0o640, "security.selinux:a", ""},
		"the mask is mode":  {records{accessKey: private}, 0o600, "system.posix_acl_access:" + private, ""},
		"ids before names":  {records{accessKey: "u::rw,u:no such:r,g::r,m::-,o::-", xattrPrefix + layout.ACLAccess: string(list.Encode())}, 0o600, "system.posix_acl_access:" + private, ""},
		"a default alone":   {records{accessKey: "u::rw-,g::r--,o::---", defaultKey: private}, 0o640, "system.posix_acl_default:" + private, ""},
		"an unknown name":   {records{accessKey: "u::rw,u:no such:-,g::r,m::r,o::r"}, 0o640, "system.posix_acl_access:user::rw-,group::---,mask::r--,other::---,", "names the user no such,"},
		"a broken ACL":      {records{accessKey: "u::rw,u:7:-,g::r,o::r"}, 0o600, "", "only the owner has access"},
		"a broken default":  {records{defaultKey: "nonsense"}, 0o640, "", "a default ACL cannot be read"},
		"an NFSv4 ACL":      {records{nfs4Key: "user:bob:r::deny:7"}, 0o600, "", "an NFSv4 ACL is not kept"},
		"flags":             {records{"SCHILY.fflags": "nodump"}, 0o640, "", `the file flags "nodump" are not kept`},
		"an unknown record": {records{"ACME.colour": "red"}, 0o640, "", "the record ACME.colour is not understood"},
		"idle records":      {records{"ctime": "1", "uname": "u", "hdrcharset": "BINARY", "SCHILY.ino": "9"}, 0o640, "", ""},
	} {
		headers, warnings, err := readPieces(t, piece{'x', "", c.records}, piece{'0', "f", nil})
		must(t, err)
		h := headers[0]
		if h.Attr.Mode != fsys.TypeRegular|c.mode || showXattrs(h) != c.xattrs || !strings.Contains(warnings, c.warning) || c.warning == "" && warnings != "[]" {
			t.Errorf("%s: mode %v, attributes %q, warnings %s", name, h.Attr.Mode, showXattrs(h), warnings)
		}
	}
}

func TestAGlobalRecordIsAppliedOrNamed(t *testing.T) {
	global := records{uidKey: "7", labelKey: "all", "comment": "a commit", pathKey: "p", xattrPrefix + "user.vast": strings.Repeat("x", maxGlobal)}
	headers, warnings, err := readPieces(t, piece{'g', "", global}, piece{'0', "a", nil}, piece{'x', "", records{labelKey: "own"}}, piece{'0', "b", nil})
	must(t, err)
	a, b := headers[0], headers[1]
	if a.Name != "a" || b.Attr.UID != 7 || showXattrs(a) != "security.selinux:all\x00" || showXattrs(b) != "security.selinux:own\x00" {
		t.Errorf("got %+v and %+v", a, b)
	}
	if strings.Count(warnings, "is not applied") != 2 || !strings.Contains(warnings, "record path") || !strings.Contains(warnings, "user.vast") {
		t.Errorf("warnings: %s", warnings)
	}
}

func TestKindsOfMemberAreTakenAsTheTarsTakeThem(t *testing.T) {
	headers, warnings, err := readPieces(t,
		piece{'0', "d/", nil}, piece{0, "d/", nil}, piece{'7', "d/", nil}, piece{'X', "", records{pathKey: "d/"}}, piece{'0', "f", nil},
		piece{'7', "f", nil}, piece{'Q', "q", nil}, piece{'Q', "r", nil})
	must(t, err)
	for i, h := range headers {
		if h.Attr.Mode.IsDir() != (i < 4) || h.Attr.Mode.IsRegular() != (i >= 4) {
			t.Errorf("member %d is %v", i, h.Attr.Mode)
		}
	}
	if len(headers) != 7 || warnings != "[q and 1 more: the kind of member 'Q' is unknown, and is taken for a regular file]" {
		t.Errorf("%d members, warnings %s", len(headers), warnings)
	}
	for why, p := range map[string]piece{
		"this volume continues": {'M', "f", nil},
		"from another":          {'g', "", records{continuedKey: "f"}},
		"ACL of Solaris":        {'A', "f", nil},
		"link to no name":       {'1', "f", nil},
	} {
		if _, _, err := readPieces(t, p); err == nil || !strings.Contains(err.Error(), why) {
			t.Errorf("kind %q: error %v", p.kind, err)
		}
	}
}

func TestATimeBefore1970IsReadAsItsWriterMeantIt(t *testing.T) {
	for writer, want := range map[string]time.Time{
		"./PaxHeaders/f": time.Unix(-3, 75e7), "PaxHeader": time.Unix(-3, 75e7), "PaxHeader/f": time.Unix(-2, 25e7), "d/PaxHeader/f": time.Unix(-2, 25e7),
	} {
		headers, _, err := readPieces(t, piece{'x', writer, records{mtimeKey: "-2.25"}}, piece{'0', "f", nil})
		must(t, err)
		if got := headers[0].Attr.Mtime; !got.Equal(want) {
			t.Errorf("%s: got %v, want %v", writer, got, want)
		}
	}
}
