// Package doctest lets tests keep the generated pages of the manual current. Its own tests check the whole manual.
package doctest

import (
	"flag"
	"os"
	"testing"
)

// Mark is the first line of every generated page.
const Mark = "<!-- Generated from the code by \"make docs\". Do not edit. -->\n"

var update = flag.Bool("update", false, "write the generated files under docs/")

// Page fails the test unless the file holds Mark and then the text. With -update it writes the file first.
func Page(t *testing.T, path, text string) {
	t.Helper()
	File(t, path, Mark+text)
}

// File is Page for a format that has no comments.
func File(t *testing.T, path, text string) {
	t.Helper()
	if *update {
		if err := os.WriteFile(path, []byte(text), 0o666); err != nil {
			t.Fatal(err)
		}
	}
	found, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	if string(found) != text {
		t.Errorf("%s is out of date; run \"make docs\"", path)
	}
}
