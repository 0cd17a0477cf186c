package compat

import (
	"path/filepath"
	"slices"
	"strings"
)

// GoBreaks lists the changes to exported names between two folders that would stop a program from compiling, or change
// a constant. The tool is that of the later folder's .ci/apidiff.mod. It is built in scratch.
func GoBreaks(released, later, scratch string) ([]string, error) {
	tool, names := filepath.Join(scratch, "apidiff"), filepath.Join(scratch, "released.api")
	if _, err := output(later, "go", "build", "-buildvcs=false", "-modfile=.ci/apidiff.mod", "-o", tool, "golang.org/x/exp/cmd/apidiff"); err != nil {
		return nil, err
	}
	if _, err := output(released, tool, "-m", "-w", names, Module); err != nil {
		return nil, err
	}
	// It exits 0 on a break too. Only breaks go to standard output.
	breaks, err := output(later, tool, "-m", "-incompatible", names, Module)
	return slices.Collect(strings.FieldsFuncSeq(string(breaks), func(r rune) bool { return r == '\n' })), err
}
