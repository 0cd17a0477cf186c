# Needs only Go, except interop and lint; .ci/run installs what those need.

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
TAGS    ?=
GOTEST  := go test $(if $(RACE),-race)

.PHONY: build test interop lint cross bench demo clean

build:
	go build -tags '$(TAGS)' -ldflags '-X main.stampedVersion=$(VERSION)' -o bin/roipd ./cmd/roipd

# RACE=1 adds the race detector, which needs a C compiler. The binary is tested last, alone, since that is in real time.
test:
	$(GOTEST) -tags '$(TAGS)' $(filter-out %/cmd/roipd,$(shell go list ./...))
	$(GOTEST) -tags '$(TAGS)' ./cmd/roipd

# Tests against other people's programs and recordings, one package at a time since they run in real time.
interop:
	go test -p 1 -tags interop -run '^TestInterop' ./...

lint:
	go vet -tags interop ./...
	go tool -modfile=.ci/lint.mod golangci-lint run ./...

# The other builds that users make. The tag oto needs cgo, pkg-config and the ALSA headers.
cross:
	go vet -tags noambe ./...
	go build -tags oto -o /dev/null ./cmd/roipd
	GOOS=darwin GOARCH=arm64 go build -o /dev/null ./cmd/roipd
	GOOS=windows GOARCH=amd64 go build -o /dev/null ./cmd/roipd

# The figures of docs/performance.md. They are calls in real time, so use a quiet machine.
bench:
	go test -run '^$$' -bench 'FirstRTP|MouthToEar|Allocations' -benchtime 1x ./cmd/roipd

demo: build
	bin/roipd demo

clean:
	rm -rf bin demo-out
