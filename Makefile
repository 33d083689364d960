# Everything here needs Go and make. A target that needs more fetches it or
# names the package.

GO ?= go
export CGO_ENABLED := 0

# The release, if the checkout is at a tag, else the commit; "-dirty" if edited.
VERSION := $(shell test -e .git && git describe --tags --always --dirty --match 'v[0-9]*' 2>/dev/null)
BUILD    = $(GO) build -trimpath -ldflags '-s -w -X github.com/inodefs/inodefs/cmd/internal/version.stamp=$(VERSION)'

# Tools are built once into bin/tools, under a name that holds their version.
LINT_VERSION := 2.15.0
LINT         := bin/tools/golangci-lint-$(LINT_VERSION)
NFPM_VERSION := 2.48.0
NFPM         := bin/tools/nfpm-$(NFPM_VERSION)

# What is to be installed is first laid out here, so that install needs no Go
# once make has run.
STAGE := bin/stage/$(or $(VERSION),unknown)

TESTFLAGS ?= -timeout 12m

.PHONY: all help build test lint cross demo clean install uninstall dist

all: build $(STAGE)/native ## build, and prepare what install copies

build: ## build the programs into bin/
	$(BUILD) -o bin/ ./cmd/...

help: ## list these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-12s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

demo: build ## format an image, mount it, use it, unmount it and check it
	@PATH="$(CURDIR)/bin:$$PATH" sh docs/demo.sh

test: ## run the tests; one that lacks FUSE, root or a program skips and says why
	$(GO) test $(TESTFLAGS) ./...

lint: $(LINT) ## check the formatting and run the linters
	@unformatted=$$("$$($(GO) env GOROOT)/bin/gofmt" -l .) && test -z "$$unformatted" || \
		{ echo "needs gofmt:" $$unformatted >&2; exit 1; }
	$(LINT) run

cross: ## compile for macOS and Windows all that needs no mount
	GOOS=darwin GOARCH=arm64 $(GO) build ./...
	GOOS=windows GOARCH=amd64 $(GO) build ./...

clean: ## remove what the other targets made
	rm -rf bin dist

# $(call tool,NAME,VERSION,PACKAGE) takes that version from the PATH, or builds it.
define tool
	@mkdir -p $(@D)
	@if $(GO) version -m "$$(command -v $(1))" 2>/dev/null | grep -q '^.mod.*[[:space:]]v$(2)[[:space:]]'; then \
		ln -sf "$$(command -v $(1))" $@; \
	else \
		echo "building $(1) $(2)" && GOBIN="$(CURDIR)/$(@D)" $(GO) install $(3)@v$(2) && mv $(@D)/$(1) $@; \
	fi
endef

$(LINT):
	$(call tool,golangci-lint,$(LINT_VERSION),github.com/golangci/golangci-lint/v2/cmd/golangci-lint)

$(NFPM):
	$(call tool,nfpm,$(NFPM_VERSION),github.com/goreleaser/nfpm/v2/cmd/nfpm)

# Installing and packaging, for Linux.

PREFIX  ?= /usr/local
prefix  := $(patsubst ~/%,$(HOME)/%,$(PREFIX))
HELPERS := mkfs.inodefs fsck.inodefs mount.inodefs mount.fuse.inodefs umount.fuse.inodefs
SOURCES := $(shell find cmd disk fsys mkfs docs *.md -name testdata -prune -o -print 2>/dev/null) go.mod Makefile LICENSE
ARCHS   := amd64 arm64

# A version that dpkg can order: v1.0.0-3-g1a2b3c4 is 1.0.0+3+g1a2b3c4, and a
# commit before any tag is 0+1a2b3c4.
RELEASE := $(subst -,+,$(if $(filter v%,$(VERSION)),$(VERSION:v%=%),0-$(or $(VERSION),unknown)))

# mount(8) and umount(8) look for their helpers in /sbin, and not in /usr/local/sbin.
SBIN_LINKS := $(if $(filter /usr/local /usr/local/,$(prefix)),$(filter mount.% umount.%,$(HELPERS)))

install: $(STAGE)/native ## install under PREFIX (/usr/local), within DESTDIR if set
	@(cd $< && find * ! -type d) | while read -r file; do \
		to="$(DESTDIR)$(prefix)/$$file" && umask 022 && \
		mkdir -p "$${to%/*}" && rm -f "$$to" && cp -P "$</$$file" "$$to" || exit 1; \
	done
	@umask 022 && for name in $(SBIN_LINKS); do \
		to="$(DESTDIR)/sbin/$$name" && mkdir -p "$${to%/*}" && { test -e "$$to" || ln -sf /usr/local/bin/inodefs "$$to"; } || exit 1; \
	done
	@echo "installed under $(DESTDIR)$(prefix)"

uninstall: $(STAGE)/native ## remove what install put there
	@(cd $< && find * ! -type d) | while read -r file; do rm -f "$(DESTDIR)$(prefix)/$$file" || exit 1; done
	@rmdir "$(DESTDIR)$(prefix)/share/doc/inodefs/docs" "$(DESTDIR)$(prefix)/share/doc/inodefs" 2>/dev/null || true
	@for name in $(SBIN_LINKS); do \
		test "$$(readlink "$(DESTDIR)/sbin/$$name")" != /usr/local/bin/inodefs || rm "$(DESTDIR)/sbin/$$name" || exit 1; \
	done
	@echo "removed from $(DESTDIR)$(prefix)"

dist: $(ARCHS:%=$(STAGE)/%) $(NFPM) ## make a tarball and a .deb for amd64 and arm64, in dist/
	rm -rf dist && mkdir dist
	@for arch in $(ARCHS); do \
		name=inodefs-$(RELEASE)-linux-$$arch && \
		tar -C $(STAGE) --owner=0 --group=0 --sort=name --transform="s,^$$arch,$$name,S" -czf dist/$$name.tar.gz $$arch && \
		TREE=$(STAGE)/$$arch ARCH=$$arch RELEASE=$(RELEASE) $(NFPM) package --config .nfpm.yaml --packager deb --target dist || exit 1; \
	done
	cd dist && sha256sum inodefs* >SHA256SUMS

# Each tree takes its name last, so that one left unfinished is made again.
$(addprefix $(STAGE)/,native $(ARCHS)): $(STAGE)/%: $(STAGE)/share
	@rm -rf $@ $@.new && mkdir -p $@.new/sbin && cp -R $< $@.new/share
	$(if $(filter $*,$(ARCHS)),GOOS=linux GOARCH=$*) $(BUILD) -o $@.new/bin/ ./cmd/...
	@for helper in $(HELPERS); do ln -s ../bin/inodefs $@.new/sbin/$$helper; done
	@chmod -R u+w,go=rX $@.new && mv $@.new $@

# The programs write their own manuals: see cmd/internal/manual. The modules
# linked into them ask that their licences go with every copy.
$(STAGE)/share: $(SOURCES)
	@rm -rf bin/stage && mkdir -p $@.new/doc/inodefs/docs
	$(BUILD) -tags manual -o $(STAGE)/writers/ ./cmd/...
	@for helper in $(HELPERS); do ln -s inodefs $(STAGE)/writers/$$helper; done
	@for writer in $(STAGE)/writers/*; do $$writer $@.new || exit 1; done
	@gzip -n9 $@.new/man/*/*
	@cp $(wildcard *.md) LICENSE $@.new/doc/inodefs && cp $(wildcard docs/*.md docs/*.svg) $@.new/doc/inodefs/docs
	@{ echo "Go $$($(GO) env GOROOT)"; $(GO) list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' ./cmd/... | sort -u; } | \
		while read -r module dir; do echo "== $$module"; cat "$$dir"/LICEN[CS]E* 2>/dev/null; echo; done >$@.new/doc/inodefs/LICENSE.modules
	@mv $@.new $@

# The long runs, which CI leaves out.

SOAKS    := soak-backups soak-crashes soak-kills soak-model soak-mount soak-pauses soak-repair soak-resize
STATES   ?= 1000000
SEED     ?= $(shell date +%s)
FUZZTIME ?= 10m
MOUNTTIME ?= 15m
FUZZ      = $(GO) test -run '^$$' -fuzztime $(FUZZTIME) -fuzzminimizetime 20x

.PHONY: bench soak $(SOAKS) fuzz fuzz-luks fuzz-minix test-ceph

bench: build ## time inodefs beside its peers; BENCHFLAGS=-h lists the choices
	$(GO) run ./integration/bench -inodefs bin/inodefs -json bin/bench.json $(BENCHFLAGS)

soak: $(SOAKS) ## run every soak-* target

soak-backups: ## take 50 backups under busy sqlite and git, in each cache mode
	INODEFS_BACKUPS=50 $(GO) test -count=1 -v -timeout 1h -run TestBackupsOfABusyMount ./integration

soak-crashes: ## check STATES crash states, from SEED on
	$(GO) test -count=1 -v -timeout 0 ./fsys/internal/testing/crashtest -run 'RandomWorkloads|ConcurrentWriters' -states $(STATES) -seed $(SEED)

soak-kills: ## kill a real daemon 200 times under a copy, and 200 times under snapshots
	INODEFS_KILLS=200 $(GO) test -count=1 -v -timeout 1h -run TestKilledDaemon ./integration

soak-model: ## hold the engine to its model for 14,000 random workloads
	$(GO) test -count=1 -timeout 0 ./fsys/internal/engine -run AgreesWithTheModel -rapid.checks 2000 -rapid.nofailfile

soak-mount: ## hold a mount to a folder of the host for MOUNTTIME in each cache mode, from SEED on
	$(GO) test -count=1 -v -timeout 0 ./integration -run MountAgreesWithTheHost -twin-time $(MOUNTTIME) -twin-seed $(SEED)

soak-pauses: ## pause a remote writer at each request, for many lengths of time
	$(GO) test -count=1 -timeout 1h ./disk/nbd -run 'Paused|LandsLate' -every-pause

soak-repair: ## damage every block in every way, and cut repairs short everywhere
	INODEFS_SOAK=1 $(GO) test -count=1 -v -timeout 1h -run 'Damage|Repair' ./fsys/check

soak-resize: ## cut the power at many more points of a resize, and resize at random
	$(GO) test -count=1 -v -timeout 1h ./fsys/resize -states 100 -seeds 60

fuzz: ## fuzz opening, walking, checking and repairing, each for FUZZTIME
	for target in Open Walk Check Repair; do $(FUZZ) -fuzz "^Fuzz$$target$$" ./fsys/check || exit; done

fuzz-luks: ## fuzz the header of an encrypted image for FUZZTIME
	$(FUZZ) -fuzz FuzzHeader ./disk/luks

fuzz-minix: ## fuzz the MINIX reader and the partition tables, each for FUZZTIME
	$(FUZZ) -fuzz FuzzReader ./fsys/minix
	$(FUZZ) -fuzz FuzzPartitions ./disk

test-ceph: ## test on an RBD image of a one-node Ceph; needs ceph-mon, ceph-osd and qemu-block-extra
	$(GO) test -tags ceph -count=1 -v -run Ceph ./integration
