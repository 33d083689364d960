# The Debian package. `make dist` lays out TREE and sets the variables.
name: inodefs
version: ${RELEASE}
version_schema: none
arch: ${ARCH}
platform: linux
section: otherosfs
priority: optional
maintainer: The inodefs authors
license: MIT
description: |
  POSIX filesystem in one file
  inodefs keeps a whole filesystem in an ordinary file, which mounts without
  root, survives a crash at any instant and verifies every block that it reads.
depends: [fuse3]
contents:
  - { type: tree, expand: true, src: "${TREE}/bin", dst: /usr/bin }
  - { type: tree, expand: true, src: "${TREE}/sbin", dst: /usr/sbin }
  - { type: tree, expand: true, src: "${TREE}/share/man", dst: /usr/share/man }
  - { type: tree, expand: true, src: "${TREE}/share/doc", dst: /usr/share/doc }
  - { type: tree, expand: true, src: "${TREE}/share/bash-completion", dst: /usr/share/bash-completion }
  - { type: tree, expand: true, src: "${TREE}/share/fish", dst: /usr/share/fish }
  - { type: tree, expand: true, src: "${TREE}/share/zsh/site-functions", dst: /usr/share/zsh/vendor-completions }
  - { src: LICENSE, dst: /usr/share/doc/inodefs/copyright, file_info: { mode: 0644 } }
