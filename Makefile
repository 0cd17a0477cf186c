# Needs only Go, except interop and lint; .ci/run installs what those need. compat needs the git history.

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
TAGS    ?=
GOTEST  := go test -pgo=off $(if $(RACE),-race)
GOBUILD  = go build -tags '$(TAGS)' -ldflags '-X main.stampedVersion=$(VERSION)'
# Real speech for bench and pgo. Debian's codec2-examples has this file.
SPEECH  ?= /usr/share/codec2/wav/all.wav

PREFIX     ?= /usr/local
ZSH_FOLDER ?= site-functions
DOC_FOLDERS = docs docs/start docs/howto docs/reference docs/dev

# A package's version must rise with each commit: the last tag such as v1.2.0, or 0, and the commits since the first.
DEB_RELEASE  = $(or $(shell git describe --tags --abbrev=0 --match 'v[0-9]*' 2>/dev/null | cut -c2- | tr - '~'),0)
DEB_VERSION ?= $(DEB_RELEASE)+git$(shell git rev-list --count HEAD 2>/dev/null)
DEB_ARCHES  ?= amd64 arm64
DIST        ?= dist

.PHONY: build install uninstall deb docs test compat interop lint cross fuzz soak bench pgo demo clean

build:
	$(GOBUILD) -o bin/roipd ./cmd/roipd

# So that "sudo make install" after "make" needs no Go.
bin/roipd: go.mod go.sum $(shell find bridge cmd codec configs lmr rack -type f)
	$(MAKE) build

# BINARY is another machine's when a package is made for that.
install: BINARY ?= bin/roipd
install: TO = $(DESTDIR)$(PREFIX)
install: bin/roipd
	umask 022 && mkdir -p '$(TO)' && cd '$(TO)' && mkdir -p bin share/man/man1 $(addprefix share/doc/roipd/,$(DOC_FOLDERS)) share/doc/roipd/configs/fleet \
		share/doc/roipd/configs/deb \
		share/bash-completion/completions share/zsh/$(ZSH_FOLDER) share/fish/vendor_completions.d
	install -m 755 '$(BINARY)' '$(TO)/bin/roipd'
	umask 022 && bin/roipd man > '$(TO)/share/man/man1/roipd.1' \
		&& bin/roipd completion bash > '$(TO)/share/bash-completion/completions/roipd' \
		&& bin/roipd completion zsh > '$(TO)/share/zsh/$(ZSH_FOLDER)/_roipd' \
		&& bin/roipd completion fish > '$(TO)/share/fish/vendor_completions.d/roipd.fish'
	install -m 644 README.md '$(TO)/share/doc/roipd'
	for folder in $(DOC_FOLDERS); do install -m 644 $$folder/*.* '$(TO)/share/doc/roipd/'$$folder || exit; done
	install -m 644 $(filter-out %.go,$(wildcard configs/*.*)) '$(TO)/share/doc/roipd/configs'
	install -m 644 $(wildcard configs/fleet/*) '$(TO)/share/doc/roipd/configs/fleet'
	install -m 644 configs/deb/sysusers.conf '$(TO)/share/doc/roipd/configs/deb'

uninstall:
	cd '$(DESTDIR)$(PREFIX)' && rm -rf bin/roipd share/man/man1/roipd.1 share/doc/roipd share/bash-completion/completions/roipd \
		share/zsh/$(ZSH_FOLDER)/_roipd share/fish/vendor_completions.d/roipd.fish

deb: $(DEB_ARCHES:%=deb-%)

deb-%: build
	rm -rf '$(DIST)/$*'
	CGO_ENABLED=0 GOOS=linux GOARCH=$* $(GOBUILD) -trimpath -o '$(DIST)/$*/roipd' ./cmd/roipd
	$(MAKE) -s install BINARY='$(DIST)/$*/roipd' DESTDIR='$(DIST)/$*' PREFIX=/usr ZSH_FOLDER=vendor-completions
	gzip -9n '$(DIST)/$*/usr/share/man/man1/roipd.1'
	DEB_ARCH=$* DEB_VERSION='$(DEB_VERSION)' DEB_TREE='$(DIST)/$*' go tool -modfile=.ci/nfpm.mod nfpm package \
		--config configs/deb/nfpm.yaml --packager deb --target '$(DIST)/roipd_$(DEB_VERSION)_$*.deb'
	rm -rf '$(DIST)/$*'

# The profile of "make pgo" has everything compiled again, so of the tests only interop runs the binary as it is shipped.
# RACE=1 adds the race detector, which needs a C compiler. The binary is tested last, alone, since that is in real time.
test:
	$(GOTEST) -tags '$(TAGS)' $(filter-out %/cmd/roipd,$(shell go list ./...))
	$(GOTEST) -tags '$(TAGS)' ./cmd/roipd

# Writes the generated pages under docs/reference. "make test" fails while one is out of date.
# The page of routes is made from openapi.json, which the first command writes.
docs:
	go test -pgo=off ./cmd/roipd -run '^TestGenerated' -update
	go test -pgo=off ./configs ./internal/doctest -run '^TestGenerated' -update

# Builds each release in cmd/roipd/compat_test.go from git history, and compares it with the working tree.
# Go cannot see all that these tests read, so their results are never taken from its cache.
compat:
	go test -pgo=off -count 1 -tags compat -run '^TestCompat' ./cmd/roipd

# Tests against other people's programs and recordings, one package at a time since they run in real time.
interop:
	go test -p 1 -timeout 30m -tags interop -run '^TestInterop' $(sort $(dir $(shell grep -rl --include='*_test.go' '^func TestInterop' .)))

lint:
	go vet -pgo=off -tags interop,compat ./...
	go tool -modfile=.ci/lint.mod golangci-lint run ./...

# The other builds that users make. The tag oto needs cgo, pkg-config and the ALSA headers.
cross:
	go vet -pgo=off -tags noambe ./...
	go test -tags purego ./codec/...
	go build -pgo=off -tags oto -o /dev/null ./cmd/roipd
	GOOS=darwin GOARCH=arm64 go build -pgo=off -o /dev/null ./cmd/roipd
	GOOS=windows GOARCH=amd64 go build -pgo=off -o /dev/null ./cmd/roipd

# Each fuzz target in turn. An input that fails is left in its package's testdata/, where "make test" finds it.
FUZZ_TIME ?= 2m
fuzz:
	@grep -r --include='*_test.go' -o '^func Fuzz[A-Za-z]*' . | sed 's|/[^/]*:func||' | while read -r package target; do \
		echo "$$package $$target"; go test -pgo=off "$$package" -run '^$$' -fuzz "^$$target\$$" -fuzztime '$(FUZZ_TIME)' || exit; done

# docs/dev/tests.md has the method.
SOAK_TIME ?= 30m
SOAK_SEED ?= 1
soak:
	go test -v -timeout 0 -tags interop -run '^TestInteropSoak$$' ./cmd/roipd -soak '$(SOAK_TIME)' -soak.groups 130 -soak.seed '$(SOAK_SEED)'

# The figures of docs/reference/performance.md. They are calls in real time, so use a quiet machine. It takes about 20 minutes.
# BENCH holds flags for the table, such as '-only idle -rounds 1'; '-help' lists them.
bench: build
	go run -pgo=cmd/roipd/default.pgo ./cmd/roipd/internal/bench/table -speech '$(SPEECH)' $(BENCH)
	go test -run '^$$' -bench 'FirstRTP|MouthToEar|Allocations' -benchtime 1x ./cmd/roipd

# Makes a new profile of the calls that cost most. It guides every build, and is committed.
PROFILED = bin/roipd bench --cores 1 --max-cpu 0 --speech '$(SPEECH)' --duration 12s --profile
pgo: build
	$(PROFILED) bin/decode.pprof --calls 600
	$(PROFILED) bin/encode.pprof --calls 50 --from rtp --to dmr
	$(PROFILED) bin/convert.pprof --calls 50 --from p25 --to dmr
	$(PROFILED) bin/repeat.pprof --calls 100 --to dmr --listeners 2
	$(PROFILED) bin/forward.pprof --calls 20 --from rtp --listeners 20 --junk 10000
	go tool pprof -proto -output cmd/roipd/default.pgo bin/*.pprof

demo: build
	bin/roipd demo

clean:
	rm -rf bin dist demo-out
