//go:build compat

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/roipd/roipd/internal/compat"
)

// releasedCommits are those whose promises the working tree must keep.
var releasedCommits = []string{
	"157a421",
}

// A compatBuild is a release or the working tree.
type compatBuild struct {
	folder, program string
	source          func() (*compat.Source, error)
}

func newCompatBuild(folder, program string) *compatBuild {
	return &compatBuild{folder, program, sync.OnceValues(func() (*compat.Source, error) { return compat.Load(folder) })}
}

const repositoryRoot = "../.."

var compatBuilds sync.Map // by commit, or "" for the working tree: a func() (*compatBuild, error)

func buildOnce(t *testing.T, commit string, build func() (*compatBuild, error)) *compatBuild {
	t.Helper()
	once, _ := compatBuilds.LoadOrStore(commit, sync.OnceValues(build))
	built, err := once.(func() (*compatBuild, error))()
	check(t, err)
	return built
}

func buildRelease(commit string) (*compatBuild, error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return nil, err
	}
	folder, err := compat.Extract(repositoryRoot, commit, filepath.Join(cache, "roipd-releases"))
	if err != nil {
		return nil, err
	}
	program := filepath.Join(buildFolder, "roipd-"+commit)
	build := exec.Command("go", "build", "-C", folder, "-pgo=off", "-buildvcs=false", "-o", program, "./cmd/roipd")
	if out, err := build.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("the release in %s does not build: %w\n%s", folder, err, out)
	}
	return newCompatBuild(folder, program), nil
}

// againstEachRelease runs a test with each release and the working tree.
func againstEachRelease(t *testing.T, test func(t *testing.T, released, current *compatBuild)) {
	t.Parallel()
	for _, commit := range releasedCommits {
		t.Run(commit, func(t *testing.T) {
			t.Parallel()
			released := buildOnce(t, commit, func() (*compatBuild, error) { return buildRelease(commit) })
			program := binaryWith(t, "")
			test(t, released, buildOnce(t, "", func() (*compatBuild, error) { return newCompatBuild(repositoryRoot, program), nil }))
		})
	}
}

// inBothRoles runs a test twice: with the release as the first of two parties, and as the second.
func inBothRoles(t *testing.T, role string, test func(t *testing.T, first, second *compatBuild)) {
	againstEachRelease(t, func(t *testing.T, released, current *compatBuild) {
		for age, builds := range map[string][2]*compatBuild{"old": {released, current}, "new": {current, released}} {
			t.Run(age+" "+role, func(t *testing.T) {
				t.Parallel()
				test(t, builds[0], builds[1])
			})
		}
	})
}

func (b *compatBuild) code(t *testing.T) *compat.Source {
	t.Helper()
	source, err := b.source()
	check(t, err)
	return source
}

func (b *compatBuild) start(tb testing.TB, args ...string) *process {
	tb.Helper()
	return launch{program: b.program}.start(tb, args...)
}

func (b *compatBuild) runRack(s *testSite, name string) *testRack {
	s.tb.Helper()
	return s.run(rackLaunch{launch: launch{program: b.program}, name: name, http: s.on(name, "http")})
}

// operate runs a command that must succeed on a rack, and returns what it printed.
func (b *compatBuild) operate(s *testSite, rack string, args ...string) string {
	s.tb.Helper()
	return b.start(s.tb, append(args, "-c", s.path, "--rack", rack)...).succeed()
}

func wantNoBreaks(t *testing.T, breaks []string) {
	t.Helper()
	if len(breaks) > 0 {
		t.Errorf("this breaks what the release promised:\n%s", strings.Join(breaks, "\n"))
	}
}
