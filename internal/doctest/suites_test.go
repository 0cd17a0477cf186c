package doctest

import (
	"regexp"
	"strings"
	"testing"
)

var testName = regexp.MustCompile(`(?m)^func (Test\w+)\(t `)

// "make test" does not build such a file, and "make interop" picks its tests by name.
func TestEveryInteropTestIsRun(t *testing.T) {
	for _, path := range filesUnder(t, root, "_test.go") {
		text := read(t, path)
		if first, _, _ := strings.Cut(text, "\n"); !strings.HasPrefix(first, "//go:build interop") {
			continue
		}
		for _, match := range testName.FindAllStringSubmatch(text, -1) {
			if !strings.HasPrefix(match[1], "TestInterop") {
				t.Errorf("%s: %s is never run; begin its name with TestInterop", path, match[1])
			}
		}
	}
}
