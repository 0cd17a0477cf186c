package doctest

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const (
	root = "../.."
	docs = root + "/docs"
)

var (
	codeBlock = regexp.MustCompile("(?ms)^ *```.*?^ *```$")
	link      = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading   = regexp.MustCompile(`(?m)^#+ (.+)$`)
	// notInAnchor is what GitHub leaves out of a heading's anchor.
	notInAnchor = regexp.MustCompile(`[^\pL\pN_ -]`)
	// mention is a path in the manual, as code and configs name it.
	mention = regexp.MustCompile(`\bdocs/[\w/-]+\.(?:md|json|svg|png)(?:#[\w-]+)?`)
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// filesUnder returns the regular files whose names end in one of the suffixes, except in hidden folders.
func filesUnder(t *testing.T, folder string, suffixes ...string) (paths []string) {
	t.Helper()
	err := filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && path != folder && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		hasSuffix := slices.ContainsFunc(suffixes, func(suffix string) bool { return strings.HasSuffix(path, suffix) })
		if hasSuffix && entry.Type().IsRegular() {
			paths = append(paths, path)
		}
		return nil
	})
	if err != nil || len(paths) == 0 {
		t.Fatalf("no %v under %s: %v", suffixes, folder, err)
	}
	return paths
}

// captured returns the first group of every match in a page, outside its code blocks.
func captured(pattern *regexp.Regexp, page string) (groups []string) {
	for _, match := range pattern.FindAllStringSubmatch(codeBlock.ReplaceAllString(page, ""), -1) {
		groups = append(groups, match[1])
	}
	return groups
}

// resolves reports whether the file is there and, unless the anchor is empty, has a heading for it.
func resolves(path, anchor string) bool {
	if anchor == "" {
		_, err := os.Stat(path)
		return err == nil
	}
	page, err := os.ReadFile(path)
	return err == nil && slices.ContainsFunc(captured(heading, string(page)), func(title string) bool {
		return anchor == strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(title), ""), " ", "-")
	})
}

func TestEveryLinkResolves(t *testing.T) {
	for _, page := range append(filesUnder(t, docs, ".md"), root+"/README.md") {
		for _, target := range captured(link, read(t, page)) {
			if strings.HasPrefix(target, "https://") {
				continue
			}
			name, anchor, _ := strings.Cut(target, "#")
			path := page
			if name != "" {
				path = filepath.Join(filepath.Dir(page), name)
			}
			if !resolves(path, anchor) {
				t.Errorf("%s links to %s, which is not there", page, target)
			}
		}
	}
}

func TestTheIndexListsEveryPage(t *testing.T) {
	listed := captured(link, read(t, docs+"/README.md"))
	for _, page := range filesUnder(t, docs, ".md") {
		name := strings.TrimPrefix(filepath.ToSlash(page), docs+"/")
		if name != "README.md" && !slices.Contains(listed, name) {
			t.Errorf("docs/README.md lacks %s", name)
		}
	}
}

func TestEveryPageThatTheSourceNamesIsThere(t *testing.T) {
	for _, file := range filesUnder(t, root, ".go", ".js", ".html", ".yaml", ".yml", ".conf", ".service", "Makefile") {
		for _, target := range mention.FindAllString(read(t, file), -1) {
			name, anchor, _ := strings.Cut(target, "#")
			if !resolves(filepath.Join(root, name), anchor) {
				t.Errorf("%s names %s, which is not there", file, target)
			}
		}
	}
}
