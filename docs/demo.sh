#!/bin/sh
# The life of an image, one command at a time. Run it with `make demo`.
set -eu

if [ "$(id -u)" != 0 ] && ! command -v fusermount3 >/dev/null; then
	echo "demo: mounting without root needs fusermount3: install the package fuse3" >&2
	exit 1
fi

work=$(mktemp -d)
mounted=
finish() {
	cd /
	if [ -n "$mounted" ]; then inodefs umount "$work/mnt"; fi
	rm -rf "$work"
}
trap finish EXIT
trap 'exit 1' INT TERM

show() {
	printf '\n$ %s\n' "$*"
	"$@"
}

cd "$work"
echo "Hello from inside an image." >hello.txt

show inodefs mkfs demo.img --size 64M
show mkdir mnt
show inodefs mount demo.img mnt
mounted=yes
show cp hello.txt mnt/
show ls -l mnt
show cat mnt/hello.txt
show df -h mnt
show inodefs umount mnt
mounted=
show inodefs check demo.img --data
show inodefs cat demo.img /hello.txt
