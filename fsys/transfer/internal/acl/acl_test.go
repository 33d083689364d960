package acl

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/inodefs/inodefs/disk/layout"
	"github.com/inodefs/inodefs/fsys"
)

func TestTextIsReadAsEachToolWritesIt(t *testing.T) {
	const want = "user::rw-\nuser:0:r--\nuser:77:rw-\ngroup::r--\ngroup:0:--x\nmask::r-x\nother::---\n"
	for tool, text := range map[string]string{
		"ours":    want,
		"GNU tar": "user::rw-\nuser:r\\157ot:r--\nuser:77:rw-\ngroup::r--\ngroup:0:--x\nmask::r-x\nother::---\n",
		"getfacl": "# file: a,b\nuser::rw-\nuser:root:r--\nuser:77:rw-\t#effective:r--\ngroup::r--\ngroup:0:--x#x\nmask::r-x\nother::---\n\n",
		"bsdtar":  "user::rw-,group::r--,other::---,user:a#b c:r--:0,user:root:rw-:77,group:wheel:--x:0,mask::r-x",
		"short":   "u::rw,u:0:r,u:77:wr,g::r,g:0:x,m:rx,o:-",
	} {
		if list, strangers, err := Parse(text); err != nil || strangers != nil || list.String() != want {
			t.Errorf("%s: got %q, strangers %q, error %v", tool, list, strangers, err)
		}
	}
	for _, bad := range []string{",", "user::rw-", "u::r,g::r,o::r,o::r", "u::r,u:1:r,g::r,o::r", "u::r,g::r,o::?", "u::r,g::r,o::r,x::r", "u"} {
		if list, _, err := Parse(bad); err == nil {
			t.Errorf("%q gave %q", bad, list)
		}
	}
}

func TestAStrangerIsLeftOutAndNamed(t *testing.T) {
	list, strangers, err := Parse(`u::rw-,u:no\040such\\one:r--,u:7:rw-,g::rw-,g:no such:---,m::rw-,o::r--`)
	const want = "user::rw-\nuser:7:rw-\ngroup::r--\nmask::rw-\nother::---\n"
	if err != nil || list.String() != want || !slices.Equal(strangers, []string{`user no such\one`, "group no such"}) {
		t.Errorf("got %q, strangers %q, error %v", list, strangers, err)
	}
}

// allows is the access check of acl(5), for a user who is not the owner. The bits
// of groups say whether the user is in the owning group, group 1 and group 2.
func allows(l List, uid, groups uint32, want uint16) bool {
	matched := false
	for _, e := range l {
		has := e.Perm&l.groupClass()&want == want
		switch {
		case e.Tag == layout.ACLUser && e.ID == uid:
			return has
		case e.Tag == layout.ACLGroupObj && groups&1 != 0, e.Tag == layout.ACLGroup && groups>>e.ID&1 != 0:
			if matched = true; has {
				return true
			}
		}
	}
	return !matched && l[len(l)-1].Perm&want == want
}

func TestNobodyGainsWhenEntriesAreLost(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	for range 1000 {
		perm := func() uint16 { return uint16(random.IntN(8) | random.IntN(8)) }
		whole := List{
			{layout.ACLUserObj, perm(), noID}, {layout.ACLUser, perm(), 1}, {layout.ACLUser, perm(), 2},
			{layout.ACLGroupObj, perm(), noID}, {layout.ACLGroup, perm(), 1}, {layout.ACLGroup, perm(), 2},
			{layout.ACLMask, perm(), noID}, {layout.ACLOther, perm(), noID},
		}
		text := whole.String()
		for _, who := range []string{"user:1:", "user:2:", "group:1:", "group:2:"} {
			if random.IntN(2) == 0 {
				text = strings.Replace(text, who, fmt.Sprint(who[:len(who)-2], noID, ":"), 1) // an id that nobody has
			}
		}
		part, _, err := Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		mode := uint16(whole.ModeAlone(whole.Mode(0)))
		bare := List{{layout.ACLUserObj, mode >> 6, noID}, {layout.ACLGroupObj, mode >> 3 & 7, noID}, {layout.ACLOther, mode & 7, noID}}
		for who := range uint32(3 * 8 * 8) {
			uid, groups, want := who/64+1, who/8%8, uint16(who%8)
			if !allows(whole, uid, groups, want) && (allows(part, uid, groups, want) || allows(bare, uid, groups, want)) {
				t.Fatalf("seed %d: user %d in groups %03b gains %o from %q to %q or mode %o", seed, uid, groups, want, whole, part, mode)
			}
		}
	}
}

func TestAModeAloneTakesNoMoreThanItMust(t *testing.T) {
	for text, want := range map[string]fsys.Mode{
		"u::rw-,u:7:rwx,g::r--,m::rwx,o::r--": 0o4644,
		"u::rw-,g:7:---,g::r--,m::r--,o::r--": 0o4640,
		"u::rw-,u:7:---,g::r--,m::r--,o::r--": 0o4600,
		"u::rw-,g::rw-,o::r--":                0o4664,
	} {
		list, _, err := Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		if got := list.ModeAlone(list.Mode(0o4000)); got != want {
			t.Errorf("%s: got %o, want %o", text, got, want)
		}
	}
}

func TestWhatAnNFSv4ACLDenies(t *testing.T) {
	for text, want := range map[string]string{
		"owner@:rwxp::allow,group@:r::allow,everyone@:r::allow": "0",
		"group:everyone:d::deny:12,owner@:x::deny":              "0",
		"user:deny:rwx::allow:5":                                "0",
		"user:bob:r-------------:-------:deny:501":              "44",
		"everyone@:wx::deny":                                    "33",
	} {
		if got := fmt.Sprintf("%o", uint32(Denied(text))); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}
