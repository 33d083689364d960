//go:build linux

package integration

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pkg/sftp"
	"golang.org/x/crypto/ssh"
)

var loadTime = flag.Duration("load-time", 3*time.Second, "how long fifty clients work on one server")

// Each client is a user of its own. It verifies all that it reads, and at the
// end its files and its lines in a log that all share must be in the image.
func TestServeFiftyClientsAtOnce(t *testing.T) {
	s := newServed(t)
	clients := make([]*loadClient, 50)
	var users bytes.Buffer
	for i := range clients {
		key, err := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(i)}, ed25519.SeedSize)))
		must(t, err)
		clients[i] = &loadClient{uid: 100 + i, key: key, random: rand.NewChaCha8([32]byte{byte(i)}), files: map[string][]byte{}}
		fmt.Fprintf(&users, "uid=%d %s", 100+i, ssh.MarshalAuthorizedKey(key.PublicKey()))
	}
	must(t, os.WriteFile(filepath.Join(s.dir, "users"), users.Bytes(), 0o600))
	inodefs(t, "shell", s.image, "-c", "touch log; chmod 666 log; mkdir private; chmod 700 private")
	s.start("--users", "users")
	for _, c := range clients {
		must(t, c.connect(s))
	}

	var working sync.WaitGroup
	end := time.Now().Add(*loadTime)
	for _, c := range clients {
		working.Go(func() {
			for c.rounds == 0 || time.Now().Before(end) {
				if err := c.round(); err != nil {
					t.Errorf("user %d, round %d: %v", c.uid, c.rounds, err)
					return
				}
			}
		})
	}
	working.Wait()
	s.stop()

	inodefs(t, "get", s.image, "/", filepath.Join(s.dir, "out"))
	out := os.DirFS(filepath.Join(s.dir, "out"))
	log, err := fs.ReadFile(out, "log")
	must(t, err)
	total, fewest := 0, clients[0].rounds
	for _, c := range clients {
		total, fewest = total+c.rounds, min(fewest, c.rounds)
		if lines := strings.Count(string(log), fmt.Sprintln(c.uid)); lines != c.rounds {
			t.Errorf("user %d has %d lines in the log, want %d", c.uid, lines, c.rounds)
		}
		for name, want := range c.files {
			if got, err := fs.ReadFile(out, name); !bytes.Equal(got, want) {
				t.Errorf("%s differs (%v)", name, err)
			}
		}
	}
	t.Logf("%d rounds in %v; the slowest client made %d", total, *loadTime, fewest)
}

type loadClient struct {
	uid    int
	key    ssh.Signer
	random *rand.ChaCha8
	conn   *ssh.Client
	sftp   *sftp.Client
	log    *sftp.File
	files  map[string][]byte
	rounds int
}

func (c *loadClient) connect(s *served) (err error) {
	c.conn, err = ssh.Dial("tcp", "127.0.0.1:"+s.port, &ssh.ClientConfig{Auth: []ssh.AuthMethod{ssh.PublicKeys(c.key)}, HostKeyCallback: ssh.InsecureIgnoreHostKey()})
	if err != nil {
		return err
	}
	if c.sftp, err = sftp.NewClient(c.conn); err != nil {
		return err
	}
	c.log, err = c.sftp.OpenFile("log", os.O_WRONLY|os.O_APPEND)
	return cmp.Or(err, c.sftp.Mkdir(fmt.Sprint(c.uid)))
}

// round uploads a file into the shared root, edits it and moves it home with
// the shell, and reads it back both ways.
func (c *loadClient) round() error {
	data := make([]byte, c.random.Uint64()%100000)
	_, _ = c.random.Read(data) // it cannot fail
	draft, name := fmt.Sprint("draft", c.uid), fmt.Sprintf("%d/%d", c.uid, c.random.Uint64()%8)
	file, err := c.sftp.Create(draft)
	if err != nil {
		return err
	}
	if _, err := file.Write(data); err != nil {
		return err
	}
	session, err := c.conn.NewSession()
	if err != nil {
		return err
	}
	data = append([]byte("head"), data...)
	shown, err := session.CombinedOutput(fmt.Sprintf("i %s 0 4 head\nmkdir %[1]s.d; cp %[1]s %[1]s.d; rm -r %[1]s.d; mv %[1]s %s; cat %[2]s", draft, name))
	if err != nil {
		return fmt.Errorf("%w: %.200q", err, shown)
	}
	read, err := io.ReadAll(io.NewSectionReader(file, 0, 1<<20))
	if err != nil || !bytes.Equal(shown, data) || !bytes.Equal(read, data) {
		return errors.Join(err, fmt.Errorf("%s reads back wrong", name))
	}
	if _, err := c.sftp.Create("private/x"); !errors.Is(err, fs.ErrPermission) {
		return errors.Join(err, errors.New("a private directory did not refuse"))
	}
	if c.rounds%10 == 9 {
		err = file.Sync()
	}
	c.files[name] = data
	c.rounds++
	_, logErr := fmt.Fprintln(c.log, c.uid)
	return cmp.Or(err, logErr, file.Close())
}
