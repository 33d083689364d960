package shell

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"syscall"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
)

var (
	octalMode    = regexp.MustCompile(`^0*[0-7]{1,4}$`)
	symbolicMode = regexp.MustCompile(`^([ugoa]*)((?:[-+=][rwxXst]*)+)$`)
	modeAction   = regexp.MustCompile(`[-+=][rwxXst]*`)

	// modeLetters gives the bits of each class of user, and of each permission.
	modeLetters = map[rune]fsys.Mode{
		'u': 0o4700, 'g': 0o2070, 'o': 0o1007, 'a': 0o7777,
		'r': 0o444, 'w': 0o222, 'x': 0o111, 's': 0o6000, 't': 0o1000,
	}
)

func modeBits(letters string) (bits fsys.Mode) {
	for _, letter := range letters {
		bits |= modeLetters[letter]
	}
	return bits
}

// changeMode returns the permissions that chmod(1) would give a file.
func changeMode(text string, mode, umask fsys.Mode) (fsys.Mode, error) {
	if octalMode.MatchString(text) {
		perm, err := strconv.ParseUint(text, 8, 12)
		return fsys.Mode(perm), err
	}
	for clause := range strings.SplitSeq(text, ",") {
		parts := symbolicMode.FindStringSubmatch(clause)
		if parts == nil {
			return 0, fmt.Errorf("%q is not a mode; write it like 640 or u+x,go-w", text)
		}
		who, spared := modeBits(parts[1]), fsys.Mode(0)
		if who == 0 {
			who, spared = fsys.PermMask, umask
		}
		for _, action := range modeAction.FindAllString(parts[2], -1) {
			if mode.IsDir() || mode&0o111 != 0 {
				action = strings.ReplaceAll(action, "X", "x")
			}
			switch bits := modeBits(action) & who &^ spared; action[0] {
			case '+':
				mode |= bits
			case '-':
				mode &^= bits
			case '=':
				mode = mode&^who | bits
			}
		}
	}
	return mode & fsys.PermMask, nil
}

func (c *call) chmod() error {
	return c.each(c.args[1:], func(path string) error {
		info, err := c.fs.Stat(path)
		if err != nil {
			return err
		}
		perm, err := changeMode(c.args[0], fsys.AttrOf(info).Mode, c.umask())
		if err != nil {
			return err
		}
		return c.fs.Chmod(path, perm.FileMode())
	})
}

// parseOwner reads UID, UID:GID or :GID. What is left out is -1.
func parseOwner(text string) (uid, gid int, err error) {
	ids := [2]int{-1, -1}
	for i, word := range strings.SplitN(text, ":", 2) {
		if i == 0 && strings.HasPrefix(text, ":") {
			continue
		}
		id, ok := cli.ParseID(word)
		if !ok {
			return 0, 0, fmt.Errorf("%q is not a user; a volume knows only numbers, as in 1000 or 1000:100", text)
		}
		ids[i] = int(id)
	}
	return ids[0], ids[1], nil
}

func (c *call) chown() error {
	uid, gid, err := parseOwner(c.args[0])
	if err != nil {
		return err
	}
	return c.each(c.args[1:], func(path string) error { return c.fs.Chown(path, uid, gid) })
}

// login asks who began the session, not who is logged in: an administrator can
// always come back.
func (c *call) login() error {
	uid, gid, err := parseOwner(c.args[0])
	if err != nil {
		return err
	}
	user := c.config.FS.User()
	switch {
	case uid < 0:
		return fmt.Errorf("%q names no user", c.args[0])
	case uint32(uid) == user.UID && gid < 0:
	case user.UID != 0:
		return fmt.Errorf("only the administrator may log in as another user: %w", syscall.EPERM)
	case gid < 0:
		user = fsys.User{UID: uint32(uid), GID: uint32(uid)}
	default:
		user = fsys.User{UID: uint32(uid), GID: uint32(gid)}
	}
	return c.become(c.fs.As(user))
}

func (c *call) whoami() error { return c.printf("%d\n", c.fs.User().UID) }
