//go:build interop

package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"
)

const checkout = "../.."

// tool runs a program that must succeed, however long a build with an empty cache takes, and returns all its output.
func tool(t *testing.T, program string, args ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), program, args...)
	command.Env = append(os.Environ(), "MAKEFLAGS=", "LC_ALL=C.UTF-8", "PATH="+os.Getenv("PATH")+":/usr/sbin:/sbin")
	out, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", program, strings.Join(args, " "), err, out)
	}
	return string(out)
}

func wantDemo(t *testing.T, program string) {
	t.Helper()
	out := t.TempDir()
	launch{program: "env"}.start(t, "-C", out, program, "demo").succeed()
	if heard := readVoice(t, filepath.Join(out, "demo-out", "1-dmr-to-rtp.wav")); heard.frames() < 50 {
		t.Errorf("the demo carried %d frames", heard.frames())
	}
}

// The builds come first and the demos last, since those run in real time.
func TestInteropInstalledRoipdRunsTheDemo(t *testing.T) {
	programs := map[string]string{"package": installPackage(t), "clone": installFromClone(t)}
	for name, program := range programs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			wantDemo(t, program)
		})
	}
}

func installFromClone(t *testing.T) (program string) {
	clone, prefix, gobin := t.TempDir(), t.TempDir(), t.TempDir()
	source, err := filepath.Abs(checkout)
	check(t, err)
	tool(t, "git", "clone", "--quiet", "file://"+source, clone)
	tool(t, "env", "GOBIN="+gobin, "go", "-C", clone, "install", "./cmd/roipd")
	tool(t, "make", "-C", clone, "install", "PREFIX="+prefix)
	program = filepath.Join(prefix, "bin", "roipd")
	commit := strings.TrimSpace(tool(t, "git", "-C", clone, "describe", "--tags", "--always"))
	if version := tool(t, program, "version"); !strings.Contains(version, commit) {
		t.Errorf("built from %s, it says: %s", commit, version)
	}
	spare := t.TempDir()
	tool(t, "make", "-C", clone, "install", "DESTDIR="+spare)
	tool(t, "make", "-C", clone, "uninstall", "DESTDIR="+spare)
	if left := tool(t, "find", spare, "-type", "f"); left != "" {
		t.Errorf("uninstall left %s", left)
	}
	check(t, os.RemoveAll(clone))
	tool(t, filepath.Join(gobin, "roipd"), "init", "-c", filepath.Join(gobin, "roipd.yaml"))
	return program
}

// installPackage gives dpkg a root of its own, in which it installs, upgrades, purges and installs again. It needs root.
func installPackage(t *testing.T) (program string) {
	dist, root := t.TempDir(), t.TempDir()
	in := func(path string) string { return filepath.Join(root, path) }
	tool(t, "make", "-C", checkout, "deb", "DEB_ARCHES="+runtime.GOARCH, "DEB_VERSION=1.0", "DIST="+dist)
	deb := filepath.Join(dist, "roipd_1.0_"+runtime.GOARCH+".deb")
	for _, folder := range []string{"var/lib/dpkg", "etc", "lib/systemd"} {
		check(t, os.MkdirAll(in(folder), 0o755))
	}
	dpkg := func(args ...string) string {
		return tool(t, "dpkg", append([]string{"--root=" + root, "--log=" + in("dpkg.log"), "--force-script-chrootless", "--force-depends"}, args...)...)
	}
	if said := dpkg("--install", deb); !strings.Contains(said, "roipd init") {
		t.Errorf("it does not say how to begin: %s", said)
	}
	program = in("usr/bin/roipd")
	wantSoundUnit(t, root)
	wantManual(t, root)

	tool(t, program, "init", "-c", in("etc/roipd/roipd.yaml"))
	for _, path := range []string{"etc/roipd/roipd.yaml", "var/lib/roipd"} {
		info, err := os.Stat(in(path))
		if check(t, err); info.Sys().(*syscall.Stat_t).Uid == 0 || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s is root's, or has the mode %v", path, info.Mode())
		}
	}
	kept := map[string][]byte{"etc/roipd/roipd.yaml": readFile(t, in("etc/roipd/roipd.yaml")), "var/lib/roipd/records.db": []byte("calls"), "etc/default/roipd": []byte("ROIPD_OPTIONS=--json\n")}
	for path, data := range kept {
		check(t, os.WriteFile(in(path), data, 0o600))
	}
	wantKept := func(after string) {
		for path, data := range kept {
			if now, _ := os.ReadFile(in(path)); !bytes.Equal(now, data) {
				t.Errorf("%s changed %s", after, path)
			}
		}
	}
	tool(t, "make", "-C", checkout, "deb", "DEB_ARCHES="+runtime.GOARCH, "DEB_VERSION=1.1", "DIST="+dist)
	dpkg("--install", strings.Replace(deb, "_1.0_", "_1.1_", 1))
	wantKept("an upgrade")
	dpkg("--purge", "roipd")
	delete(kept, "etc/default/roipd")
	wantKept("a purge")
	if _, err := os.Stat(program); err == nil {
		t.Error("a purge left the program")
	}
	dpkg("--install", deb)
	return program
}

func wantSoundUnit(t *testing.T, root string) {
	// The unit needs the system's own units, and the programs that those and it start.
	tool(t, "cp", "-rn", "/lib/systemd/system", filepath.Join(root, "lib/systemd"))
	tool(t, "install", "-D", "/bin/sh", filepath.Join(root, "bin/sh"))
	if said := tool(t, "systemd-analyze", "verify", "--root="+root, "--man=no", "roipd.service"); said != "" {
		t.Errorf("systemd-analyze verify: %s", said)
	}
	tool(t, "systemd-analyze", "security", "--offline=true", "--threshold=25", filepath.Join(root, "lib/systemd/system/roipd.service"))
	if groups := string(readFile(t, filepath.Join(root, "etc/group"))); !strings.Contains(groups, "gpio:") || !strings.Contains(groups, "roipd:") {
		t.Errorf("the unit's groups are not among: %s", groups)
	}
}

func wantManual(t *testing.T, root string) {
	page := tool(t, "man", "--warnings", "-l", filepath.Join(root, "usr/share/man/man1/roipd.1.gz"))
	for _, command := range newApp().Commands {
		if !strings.Contains(page, "   roipd "+command.Name) {
			t.Errorf("the manual page lacks %s", command.Name)
		}
	}
	if strings.Contains(page, "warning:") {
		t.Errorf("the manual page has faults:\n%s", page)
	}
	pages, _ := filepath.Glob(filepath.Join(root, "usr/share/doc/roipd/docs/*/*.md")) // the pattern is sound
	if len(pages) == 0 {
		t.Error("the package has no manual")
	}
	for _, path := range pages {
		for _, link := range regexp.MustCompile(`\]\((\.\./[^)#]+)`).FindAllSubmatch(readFile(t, path), -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(path), string(link[1]))); err != nil {
				t.Errorf("%s links to %s, which the package lacks", filepath.Base(path), link[1])
			}
		}
	}
	const complete = `source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); _roipd roipd "${!#}"; echo "${COMPREPLY[@]}"`
	for typed, want := range map[string]string{"roipd imp": "import", "roipd import list.csv --dr": "--dry-run", "roipd import li": "", "roipd run --dr": ""} {
		args := append([]string{"-c", complete, filepath.Join(root, "usr/share/bash-completion/completions/roipd")}, strings.Fields(typed)...)
		if got := strings.TrimSpace(tool(t, "bash", args...)); got != want {
			t.Errorf("bash completes %q with %q, want %q", typed, got, want)
		}
	}
}
