package luks

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/inodefs/inodefs/disk"
)

// peers is a folder in which cryptsetup and qemu-img are run. It has a key file for
// each passphrase. Nothing here needs root or the device mapper.
type peers struct{ *testing.T }

const cheapFlags = " --pbkdf pbkdf2 --pbkdf-force-iterations 1000"

func newPeers(t *testing.T) peers {
	t.Setenv("PATH", os.Getenv("PATH")+":/usr/sbin:/sbin")
	for program, from := range map[string]string{"cryptsetup": "cryptsetup-bin", "qemu-img": "qemu-utils"} {
		if _, err := exec.LookPath(program); err != nil {
			t.Skipf("needs %s, from the package %s", program, from)
		}
	}
	t.Chdir(t.TempDir())
	for _, passphrase := range [][]byte{first, second, third} {
		must(t, os.WriteFile(string(passphrase), passphrase, 0o600))
	}
	return peers{t}
}

func (p peers) try(line string) (string, error) {
	words := strings.Fields(line)
	out, err := exec.CommandContext(p.Context(), words[0], words[1:]...).CombinedOutput()
	return string(out), err
}

func (p peers) run(line string) string {
	p.Helper()
	out, err := p.try(line)
	// qemu-img gives up if its own benchmark of PBKDF2 falls between two ticks of the clock.
	for tries := 1; tries < 20 && strings.Contains(out, "Unable to get accurate CPU usage"); tries++ {
		out, err = p.try(line)
	}
	if err != nil {
		p.Fatalf("%s: %v\n%s", line, err, out)
	}
	return out
}

// with calls do with the file "image" open, and of the given size unless that is zero.
func (p peers) with(size int64, do func(raw disk.Device)) {
	p.Helper()
	raw, err := disk.OpenFile("image", disk.FileOptions{Create: true, Size: size})
	must(p, err)
	defer func() { must(p, raw.Close()) }()
	do(raw)
}

func (p peers) accepts(passphrase []byte) bool {
	_, err := p.try("cryptsetup open --test-passphrase image --key-file " + string(passphrase))
	return err == nil
}

// decrypted has cryptsetup decrypt the image in place, and returns the result.
func (p peers) decrypted(passphrase []byte) []byte {
	p.run("cryptsetup reencrypt -q --decrypt --header moved --force-offline-reencrypt image --key-file " + string(passphrase))
	plain, err := os.ReadFile("image")
	must(p, err)
	return plain
}

func TestCryptsetupReadsWhatWeMake(t *testing.T) {
	p, data := newPeers(t), random(dataSize)
	p.with(HeaderSize+dataSize, func(raw disk.Device) {
		dev, err := Format(raw, first, cheap)
		must(t, err)
		copy(data, greeting)
		write(t, dev, data, 0)
	})
	dump := strings.Join(strings.Fields(p.run("cryptsetup luksDump image")), " ")
	for _, want := range []string{"Version: 2", "cipher: aes-xts-plain64", "sector: 4096", "Key: 512 bits", "PBKDF: argon2id"} {
		if !strings.Contains(dump, want) {
			t.Errorf("no %q in %s", want, dump)
		}
	}

	p.run("cryptsetup luksAddKey --key-file first image second" + cheapFlags)
	p.run("cryptsetup luksAddKey --unbound --key-size 256 image first" + cheapFlags)
	p.run("cryptsetup token add --key-description kept --key-slot 0 image")
	p.run("cryptsetup config --label labelled image")
	p.with(0, func(raw disk.Device) {
		if !opens(t, raw, second) {
			t.Error("cryptsetup's key does not open it")
		}
		_, err := load(t, raw).ChangeKey(first, third, cheap)
		must(t, err)
	})
	dump = p.run("cryptsetup luksDump image")
	if !strings.Contains(dump, "kept") || !strings.Contains(dump, "labelled") || !strings.Contains(dump, "(unbound)") {
		t.Errorf("a change of key lost the token, the label or the unbound key:\n%s", dump)
	}
	p.run("cryptsetup luksKillSlot -q image 2")
	p.run("cryptsetup luksKillSlot -q image 1")
	if p.accepts(first) || !bytes.HasPrefix(p.decrypted(third), data) {
		t.Error("cryptsetup takes the old key, or decrypts other data")
	}
}

func TestWeReadAndWriteWhatCryptsetupEncrypted(t *testing.T) {
	for _, flags := range []string{
		"--sector-size 512 --key-size 256 --hash sha512" + cheapFlags,
		"--sector-size 1024 --hash sha1 --luks2-metadata-size 64k" + cheapFlags,
		"--sector-size 2048 --pbkdf argon2i --pbkdf-memory 32 --pbkdf-force-iterations 4",
		"--sector-size 4096 --pbkdf argon2id --pbkdf-memory 64 --pbkdf-force-iterations 5",
	} {
		t.Run(strings.Fields(flags)[1], func(t *testing.T) {
			p, data := newPeers(t), random(dataSize)
			p.with(dataSize+8<<20, func(raw disk.Device) { write(t, raw, data, 0) })
			p.run("cryptsetup reencrypt -q --encrypt --reduce-device-size 8M --force-offline-reencrypt --key-file first image " + flags)
			p.with(0, func(raw disk.Device) {
				write(t, raw, random(blockSize), 0) // the second header has to be found
				dev := open(t, raw, first)
				if !bytes.Equal(read(t, dev, 0, dataSize), data) {
					t.Error("we read other data")
				}
				must(t, load(t, raw).Mend())
				write(t, dev, greeting, 5000)
				copy(data[5000:], greeting)
			})
			if !bytes.HasPrefix(p.decrypted(first), data) {
				t.Error("cryptsetup reads other data")
			}
		})
	}
}

func TestWeReadAndWriteWhatQEMUEncrypted(t *testing.T) {
	p, data := newPeers(t), random(dataSize)
	copy(data, greeting)
	must(t, os.WriteFile("plain", data, 0o600))
	p.run("qemu-img convert --object secret,id=key,file=first -f raw -O luks -o key-secret=key,iter-time=1,cipher-alg=aes-192 plain image")
	p.with(0, func(raw disk.Device) {
		dev := open(t, raw, first)
		if dev.Info().Size != dataSize || !bytes.Equal(read(t, dev, 0, dataSize), data) {
			t.Error("we read other data")
		}
		write(t, dev, greeting, 5000)
		copy(data[5000:], greeting)
		_, err := load(t, raw).ChangeKey(first, second, cheap)
		must(t, err)
	})
	p.run("qemu-img convert --object secret,id=key,file=second --image-opts driver=luks,key-secret=key,file.filename=image -O raw plain")
	if plain, err := os.ReadFile("plain"); err != nil || !bytes.Equal(plain, data) {
		t.Errorf("qemu-img reads other data: %v", err)
	}
}

func TestWhatElseCryptsetupMakesIsRefusedByName(t *testing.T) {
	for says, line := range map[string]string{
		"aes-cbc-essiv:sha256":     "luksFormat --cipher aes-cbc-essiv:sha256 image",
		"aes-cbc-plain":            "luksFormat --type luks1 --cipher aes-cbc-plain image",
		"detached header":          "luksFormat --header image data",
		"unfinished re-encryption": "reencrypt --encrypt --init-only --reduce-device-size 8M --force-offline-reencrypt image",
	} {
		t.Run(says, func(t *testing.T) {
			p := newPeers(t)
			p.run("truncate -s 20M image data")
			p.run("cryptsetup -q --key-file first " + line + cheapFlags)
			p.with(0, func(raw disk.Device) {
				if _, err := Open(raw, first); !errors.Is(err, errors.ErrUnsupported) || !strings.Contains(err.Error(), says) {
					t.Errorf("got %v", err)
				}
			})
		})
	}
}
