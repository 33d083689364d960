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

TESTFLAGS ?= -timeout 12m

.PHONY: help build test lint cross demo clean

build: ## build the programs into bin/
	$(BUILD) -o bin/ ./cmd/...

help: ## list these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-10s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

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

$(LINT):
	@mkdir -p $(@D)
	@if golangci-lint version 2>/dev/null | grep -qF 'version $(LINT_VERSION) '; then \
		ln -sf "$$(command -v golangci-lint)" $@; \
	else \
		echo "building golangci-lint $(LINT_VERSION)"; \
		GOBIN="$(CURDIR)/$(@D)" $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$(LINT_VERSION) && \
		mv $(@D)/golangci-lint $@; \
	fi

# The long runs, which CI leaves out.

.PHONY: bench soak-kills

bench: build ## time inodefs beside its peers; BENCHFLAGS=-h lists the choices
	$(GO) run ./integration/bench -inodefs bin/inodefs -json bin/bench.json $(BENCHFLAGS)

soak: soak-kills
soak-kills: ## kill a real daemon 200 times under a copy
	INODEFS_KILLS=200 $(GO) test -count=1 -v -timeout 1h -run TestKilledDaemon ./integration

.PHONY: soak-repair fuzz

soak: soak-repair
soak-repair: ## damage every block in every way, and cut repairs short everywhere
	INODEFS_SOAK=1 $(GO) test -count=1 -v -timeout 1h -run 'Damage|Repair' ./fsys/check

FUZZTIME ?= 10m
fuzz: ## fuzz opening, walking, checking and repairing, each for FUZZTIME
	for target in Open Walk Check Repair; do \
		$(GO) test -run '^$$' -fuzz "^Fuzz$$target$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 20x ./fsys/check || exit; \
	done

STATES ?= 1000000
SEED   ?= $(shell date +%s)

.PHONY: soak soak-crashes
soak: soak-crashes ## check STATES crash states from SEED, and kill a real daemon
soak-crashes:
	$(GO) test -count=1 -v -timeout 0 ./fsys/internal/crashtest -run 'RandomWorkloads|ConcurrentWriters' -states $(STATES) -seed $(SEED)

.PHONY: test-ceph
test-ceph: ## test on an RBD image of a one-node Ceph; needs ceph-mon, ceph-osd and qemu-block-extra
	$(GO) test -tags ceph -count=1 -v -run Ceph ./integration
