package server

import (
	"encoding/base64"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/sirupsen/logrus"
	"golang.org/x/crypto/ssh"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/inodefs/inodefs/cmd/internal/cli"
	"github.com/inodefs/inodefs/fsys"
)

// Users says whose each public key is. It is keyed by the key's wire form.
type Users map[string]fsys.User

const lineForm = "uid=N,gid=N TYPE KEY [COMMENT]"

// ReadUsers reads a users file: authorized_keys, with the options uid, gid and
// groups. It refuses the whole file for one bad line, which it names.
func ReadUsers(path string) (Users, error) {
	lines, err := readLines(path)
	if err != nil {
		return nil, err
	}
	users, firstOn := Users{}, map[string]int{}
	for i, line := range lines {
		if line == "" || line[0] == '#' {
			continue
		}
		key, user, err := parseUser(line)
		if earlier := firstOn[key]; err == nil && earlier != 0 {
			err = fmt.Errorf("the key is on line %d too; a key can have one identity", earlier)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: line %d: %w", path, i+1, err)
		}
		users[key], firstOn[key] = user, i+1
	}
	if len(users) == 0 {
		return nil, fmt.Errorf("%s: no keys, so nobody could connect; add a line %q", path, lineForm)
	}
	return users, nil
}

// OperatorKeys makes the administrator of each public key in an ~/.ssh that has
// its private key beside it. One that has none may be another person's.
func OperatorKeys(dir string) (Users, error) {
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	users := Users{}
	for _, entry := range entries {
		name := entry.Name()
		if !strings.HasSuffix(name, ".pub") || strings.HasSuffix(name, "-cert.pub") {
			continue
		}
		path := filepath.Join(dir, name)
		key, err := readOwnKey(path)
		if err != nil {
			logrus.Warnf("%s: skipped: %v", path, err)
			continue
		}
		logrus.Infof("%s is the administrator's key", path)
		users[key] = fsys.User{}
	}
	if len(users) == 0 {
		return nil, fmt.Errorf("%s: no key of your own; make one with ssh-keygen, or give --users", dir)
	}
	return users, nil
}

func readOwnKey(path string) (string, error) {
	if _, err := os.Stat(strings.TrimSuffix(path, ".pub")); err != nil {
		return "", errors.New("its private key is not beside it; to admit it, list it with --users")
	}
	lines, err := readLines(path)
	if err != nil {
		return "", err
	}
	key, options, err := parseKey(lines[0])
	if err == nil && len(options) > 0 {
		err = errors.New("it has options, which belong in a users file")
	}
	return key, err
}

// readLines returns a text file's trimmed lines, however an editor saved them.
func readLines(path string) ([]string, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text, _, err := transform.String(unicode.BOMOverride(transform.Nop), string(raw))
	if err != nil || strings.ContainsRune(text, 0) {
		return nil, fmt.Errorf("%s: not text; save it as UTF-8", path)
	}
	lines := strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "").Replace(text), "\n")
	for i, line := range lines {
		lines[i] = strings.TrimSpace(line)
	}
	return lines, nil
}

func parseKey(line string) (key string, options []string, err error) {
	parsed, _, options, _, err := ssh.ParseAuthorizedKey([]byte(line))
	switch {
	case strings.Contains(line, "PRIVATE KEY-----"):
		return "", nil, errors.New("this is a private key; use the file of the same name that ends in .pub")
	case err != nil:
		return "", nil, fmt.Errorf("no public key here; the form is %q, with no space among the options", lineForm)
	case parsed.Type() != ssh.KeyAlgoRSA && !slices.Contains(ssh.SupportedAlgorithms().PublicKeyAuths, parsed.Type()):
		return "", nil, fmt.Errorf("keys of type %s are not accepted; use a plain Ed25519, ECDSA or RSA key", parsed.Type())
	}
	return string(parsed.Marshal()), options, nil
}

// keyPattern matches what may be a key in base64, where the length of the name of
// its type always begins with three bytes of zero.
var keyPattern = regexp.MustCompile(`AAAA[0-9A-Za-z+/]+=*`)

// countKeys finds the keys on a line however they are joined. One that follows
// another would pass for its comment, as when a file that lacks its last newline
// is added to.
func countKeys(line string) (n int) {
	for _, word := range keyPattern.FindAllString(line, -1) {
		wire, _ := base64.StdEncoding.DecodeString(word) // a part of one does not parse
		if _, err := ssh.ParsePublicKey(wire); err == nil {
			n++
		}
	}
	return n
}

func parseUser(line string) (key string, user fsys.User, err error) {
	if countKeys(line) > 1 {
		return "", user, errors.New("there is more than one key here; give each a line of its own")
	}
	key, options, err := parseKey(line)
	if err != nil {
		return "", user, err
	}
	given := map[string]bool{}
	for _, option := range options {
		name, value, _ := strings.Cut(option, "=")
		name, value = strings.ToLower(name), strings.Trim(value, `"`)
		if given[name] {
			return "", user, fmt.Errorf("%s is given twice", name)
		}
		given[name] = true
		if err := setOption(&user, name, value); err != nil {
			return "", user, err
		}
	}
	// Nobody becomes the administrator, or joins its group, by omission.
	if !given["uid"] {
		return "", user, fmt.Errorf("the key has no uid; the form is %q", lineForm)
	}
	if !given["gid"] {
		user.GID = user.UID
	}
	return key, user, nil
}

func setOption(user *fsys.User, name, value string) (err error) {
	switch name {
	case "uid":
		user.UID, err = parseID(name, value)
	case "gid":
		user.GID, err = parseID(name, value)
	case "groups":
		for text := range strings.SplitSeq(value, ",") {
			gid, err := parseID("a group", strings.TrimSpace(text))
			if err != nil {
				return err
			}
			user.Groups = append(user.Groups, gid)
		}
	default:
		err = fmt.Errorf(`the option %q would not be enforced; the options are uid=N, gid=N and groups="N,N"`, name)
	}
	return err
}

func parseID(what, text string) (uint32, error) {
	id, ok := cli.ParseID(text)
	if !ok {
		return 0, fmt.Errorf("%s must be a number from 0 to %d, not %q", what, uint32(math.MaxUint32-1), text)
	}
	return id, nil
}
