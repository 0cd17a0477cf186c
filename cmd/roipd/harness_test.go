package main

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"time"
)

// The tests of this package run roipd as a user would, and reach it only through sockets, files and signals. Those
// that do not call inMemory run the built binary. They spend their time waiting for speech to pass, so far more run at
// once than there are cores. With many more than this, the race detector's load on two cores stalls calls until they
// time out.
const parallelTests = "12"

// patience bounds every wait. Only a failing test uses it up.
const patience = 40 * time.Second

var (
	buildFolder string
	builds      sync.Map // by extra build tag: a func() (string, error)
)

func TestMain(m *testing.M) {
	var err error
	if buildFolder, err = os.MkdirTemp("", "roipd-test"); err == nil {
		err = flag.Set("test.parallel", parallelTests) // the command line is parsed later, and wins
	}
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(buildFolder) //nolint:errcheck // it is in the temporary folder
	m.Run()
}

// binaryWith builds roipd once, with the tags and race detector of the tests themselves, and one more tag or none.
func binaryWith(tb testing.TB, tag string) string {
	tb.Helper()
	build, _ := builds.LoadOrStore(tag, sync.OnceValues(func() (string, error) {
		path := filepath.Join(buildFolder, "roipd"+tag)
		args := []string{"build", "-buildvcs=false", "-o", path, "-tags", buildSetting("-tags") + "," + tag}
		if buildSetting("-race") == "true" && tag == "" {
			args = append(args, "-race")
		}
		if buildSetting("-pgo") == "" || tag != "" {
			args = append(args, "-pgo=off") // or everything would be compiled again
		}
		if out, err := exec.Command("go", append(args, ".")...).CombinedOutput(); err != nil {
			return "", fmt.Errorf("%w\n%s", err, out)
		}
		return path, nil
	}))
	path, err := build.(func() (string, error))()
	check(tb, err)
	return path
}

func buildSetting(key string) string {
	info, _ := debug.ReadBuildInfo()
	for _, setting := range info.Settings {
		if setting.Key == key {
			return setting.Value
		}
	}
	return ""
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// eventually fails the test unless the condition comes true.
func eventually(tb testing.TB, what string, condition func() bool) {
	tb.Helper()
	for end := time.Now().Add(patience); !condition(); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(end) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

// output is what a process has written so far.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

// launch says how to start a process. The zero value starts roipd on the host's network.
type launch struct {
	program string
	network *network
	stdin   io.Reader
	env     []string
}

// A process is ended with its test at the latest, and shows its log if that test has failed.
type process struct {
	tb             testing.TB
	command        *exec.Cmd
	stdout, stderr output
	deliver        func(os.Signal) error
	exited         chan struct{}
	exitStatus     int // once it has exited
}

func (l launch) start(tb testing.TB, args ...string) *process {
	tb.Helper()
	p := &process{tb: tb, exited: make(chan struct{})}
	if m := machineOf(tb); m != nil {
		m.start(p, l, args)
	} else {
		l.execute(p, args)
	}
	tb.Cleanup(func() {
		_ = p.deliver(os.Kill) // it may have exited
		<-p.exited
		log := p.stderr.String()
		if strings.Contains(log, "DATA RACE") || strings.Contains(log, "\ngoroutine ") {
			tb.Error("a process raced or crashed")
		}
		if tb.Failed() && log != "" {
			tb.Logf("%s %s:\n%s", filepath.Base(p.command.Args[0]), strings.Join(args, " "), log[max(len(log)-6000, 0):])
		}
	})
	return p
}

func (l launch) execute(p *process, args []string) {
	p.tb.Helper()
	if l.program == "" {
		l.program = binaryWith(p.tb, "")
	}
	p.command = exec.Command(l.program, args...)
	p.command.Stdin, p.command.Stdout, p.command.Stderr = l.stdin, &p.stdout, &p.stderr
	p.command.Env = append(append(os.Environ(), "GORACE=atexit_sleep_ms=0"), l.env...)
	p.command.WaitDelay = time.Second
	probing.RLock()
	err := l.network.start(p.command)
	probing.RUnlock()
	check(p.tb, err)
	p.deliver = p.command.Process.Signal
	go func() {
		defer close(p.exited)
		_ = p.command.Wait() // the status is in ProcessState
		p.exitStatus = p.command.ProcessState.ExitCode()
	}()
}

// startRoipd starts a command of roipd.
func startRoipd(tb testing.TB, args ...string) *process {
	tb.Helper()
	return launch{}.start(tb, args...)
}

// roipd runs a command that must succeed, and returns its standard output.
func roipd(tb testing.TB, args ...string) string {
	tb.Helper()
	return startRoipd(tb, args...).succeed()
}

// wait returns the exit status.
func (p *process) wait() int {
	p.tb.Helper()
	select {
	case <-p.exited:
	case <-time.After(2 * patience):
		p.tb.Fatalf("%v did not exit", p.command.Args)
	}
	return p.exitStatus
}

// succeed waits for exit status 0, and returns the standard output.
func (p *process) succeed() string {
	p.tb.Helper()
	if status := p.wait(); status != 0 {
		p.tb.Fatalf("%v: exit status %d", p.command.Args, status)
	}
	return p.stdout.String()
}

func (p *process) signal(signal os.Signal) {
	p.tb.Helper()
	check(p.tb, p.deliver(signal))
}

// await is eventually for something that needs the process to be running.
func (p *process) await(what string, condition func() bool) {
	p.tb.Helper()
	eventually(p.tb, what, func() bool {
		select {
		case <-p.exited:
			if !condition() {
				p.tb.Fatalf("%v exited before %s", p.command.Args, what)
			}
			return true
		default:
			return condition()
		}
	})
}

// awaitLog waits until standard error has the text.
func (p *process) awaitLog(text string) {
	p.tb.Helper()
	p.await(fmt.Sprintf("the log line %q", text), func() bool { return strings.Contains(p.stderr.String(), text) })
}

// jsonLines parses one value from each line.
func jsonLines[T any](tb testing.TB, text string) (values []T) {
	tb.Helper()
	for line := range strings.Lines(text) {
		var value T
		if err := json.Unmarshal([]byte(line), &value); err != nil {
			tb.Fatalf("%q: %v", line, err)
		}
		values = append(values, value)
	}
	return values
}

func readFile(tb testing.TB, path string) []byte {
	tb.Helper()
	data, err := os.ReadFile(path)
	check(tb, err)
	return data
}

// writeFile makes a file in a folder of its own.
func writeFile(tb testing.TB, name string, data []byte) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), name)
	check(tb, os.WriteFile(path, data, 0o600))
	return path
}
