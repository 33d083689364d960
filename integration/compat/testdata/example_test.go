package fsys_test

import (
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/inodefs/inodefs/disk"
	"github.com/inodefs/inodefs/fsys"
	"github.com/inodefs/inodefs/mkfs"
)

func orDie(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// Make an image file, and use it with no mount.
func Example() {
	dir, err := os.MkdirTemp("", "example")
	orDie(err)
	defer func() { orDie(os.RemoveAll(dir)) }()

	dev, err := disk.OpenFile(filepath.Join(dir, "notes.img"), disk.FileOptions{Create: true})
	orDie(err)
	orDie(dev.Resize(16 << 20))
	orDie(mkfs.Format(dev, mkfs.Options{Mode: 0o755}))
	volume, err := fsys.Open(dev, fsys.Options{})
	orDie(err)

	root := fsys.NewFS(volume)
	orDie(root.MkdirAll("notes/today", 0o755))
	orDie(root.WriteFile("notes/today/list", []byte("milk\n"), 0o644))
	orDie(root.Symlink("/notes/today/list", "latest"))
	text, err := root.ReadFile("latest")
	orDie(err)
	fmt.Printf("%s", text)

	orDie(volume.Close())
	orDie(dev.Close())
	// Output: milk
}

// inMemory returns an empty volume whose root all users share.
func inMemory() *fsys.Engine {
	dev := disk.NewMemory(16 << 20)
	orDie(mkfs.Format(dev, mkfs.Options{Mode: fsys.Sticky | 0o777}))
	volume, err := fsys.Open(dev, fsys.Options{})
	orDie(err)
	return volume
}

func ExampleFS_As() {
	volume := inMemory()
	defer func() { orDie(volume.Close()) }()
	root := fsys.NewFS(volume)
	owner, other := root.As(fsys.User{UID: 7, GID: 7}), root.As(fsys.User{UID: 8, GID: 8})

	orDie(owner.WriteFile("diary", []byte("private"), 0o600))
	_, err := other.ReadFile("diary")
	fmt.Println(err)
	fmt.Println(other.Remove("diary"))

	orDie(owner.Close())
	orDie(other.Close())
	// Output:
	// open diary: permission denied
	// remove diary: operation not permitted
}

func ExampleFS_FS() {
	volume := inMemory()
	defer func() { orDie(volume.Close()) }()
	root := fsys.NewFS(volume)
	orDie(root.Mkdir("site", 0o755))
	orDie(root.WriteFile("site/index.html", nil, 0o644))

	orDie(fs.WalkDir(root.FS(), "site", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			fmt.Println(fsys.AttrOf(info).Mode, path)
		}
		return err
	}))
	// Output:
	// drwxr-xr-x site
	// -rw-r--r-- site/index.html
}

// Put a line in front of a file, so that a crash leaves all of the change or none.
func ExampleFile_Replace() {
	volume := inMemory()
	defer func() { orDie(volume.Close()) }()
	root := fsys.NewFS(volume)
	orDie(root.WriteFile("list", []byte("second\n"), 0o644))

	file, err := root.OpenFile("list", os.O_RDWR, 0)
	orDie(err)
	orDie(file.Replace(io.MultiReader(strings.NewReader("first\n"), file)))
	orDie(file.Close())

	text, err := root.ReadFile("list")
	orDie(err)
	fmt.Printf("%s", text)
	// Output:
	// first
	// second
}
