package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/roipd/roipd/internal/sockets"
)

// Ports are taken from below the range that the system hands out, in blocks. A block's first port stays open as
// a lock against other runs of these tests.
const (
	lowestPort  = 12000
	highestPort = 32000
	portBlock   = 200
)

// probing keeps a process from being started while a port is tried. The child would hold the socket until it has
// been executed, and so keep the port from the test that is given it.
var probing sync.RWMutex

var portPool struct {
	sync.Mutex
	last  int
	locks []net.Listener
}

// freePort returns an even port that, like the one after it, is free and is given to no other test on its network.
func freePort(tb testing.TB) int {
	tb.Helper()
	if m := machineOf(tb); m != nil {
		return m.freePort(tb)
	}
	return reservePort(tb)
}

// freePorts returns the first of so many in a row.
func freePorts(tb testing.TB, count int) int {
	tb.Helper()
	first := freePort(tb)
	for end := first + 2; end < first+count; end += 2 {
		if next := freePort(tb); next != end {
			first, end = next, next
		}
	}
	return first
}

func reservePort(tb testing.TB) int {
	tb.Helper()
	p := &portPool
	p.Lock()
	defer p.Unlock()
	probing.Lock()
	defer probing.Unlock()
	for p.last = max(p.last+2, lowestPort); p.last < highestPort; p.last += 2 {
		tcp, err := net.Listen("tcp", loopback(p.last))
		switch {
		case p.last%portBlock == 0 && err == nil:
			p.locks = append(p.locks, tcp)
		case p.last%portBlock == 0:
			p.last += portBlock - 2
		case err == nil && tcp.Close() == nil && isFreeUDP(p.last) && isFreeUDP(p.last+1):
			return p.last
		}
	}
	tb.Fatal("no free port")
	return 0
}

func isFreeUDP(port int) bool {
	conn, err := net.ListenPacket("udp", loopback(port))
	return err == nil && conn.Close() == nil
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

// A testSite is a config file in which each $name stands for a free port. With $name+8, so are the eight after it.
type testSite struct {
	tb    testing.TB
	path  string
	ports map[string]int
}

func newSite(tb testing.TB, config string) *testSite {
	tb.Helper()
	s := &testSite{tb: tb, path: filepath.Join(tb.TempDir(), "site.yaml"), ports: map[string]int{}}
	s.write(config)
	return s
}

// sibling returns another file with the same ports under the same names.
func (s *testSite) sibling(config string) *testSite {
	other := &testSite{tb: s.tb, path: filepath.Join(s.tb.TempDir(), "site.yaml"), ports: s.ports}
	other.write(config)
	return other
}

var portName = regexp.MustCompile(`\$([a-z]\w*)(?:\+(\d+))?`)

func (s *testSite) expand(text string) string {
	return portName.ReplaceAllStringFunc(text, func(match string) string {
		parts := portName.FindStringSubmatch(match)
		if more, err := strconv.Atoi(parts[2]); err == nil && s.ports[parts[1]] == 0 {
			s.ports[parts[1]] = freePorts(s.tb, 1+more)
		}
		return strconv.Itoa(s.port(parts[1]))
	})
}

func (s *testSite) write(config string) {
	s.tb.Helper()
	check(s.tb, os.WriteFile(s.path, []byte(s.expand(config)), 0o600))
}

func (s *testSite) port(name string) int {
	if s.ports[name] == 0 {
		s.ports[name] = freePort(s.tb)
	}
	return s.ports[name]
}

// address is the named port on 127.0.0.1.
func (s *testSite) address(name string) string { return loopback(s.port(name)) }

// rackLaunch says how to start a rack. The zero value suits a site with one rack that has "http: $http".
type rackLaunch struct {
	launch
	name   string // for --rack
	http   string // host:port, in which $name may stand
	flags  []string
	hasTLS bool
}

// A testRack is a running "roipd run".
type testRack struct {
	*process
	*testSite
	tb      testing.TB
	url     string
	client  http.Client
	reloads float64
}

// startRack writes the config, runs its one rack, and waits until that is ready.
func startRack(tb testing.TB, config string) *testRack {
	tb.Helper()
	return newSite(tb, config).run(rackLaunch{})
}

func (s *testSite) run(l rackLaunch) *testRack {
	s.tb.Helper()
	args := append([]string{"run", "-c", s.path}, l.flags...)
	if l.name != "" {
		args = append(args, "--rack", l.name)
	}
	r := &testRack{process: l.start(s.tb, args...), testSite: s, tb: s.tb, url: "http://" + s.expand(cmp.Or(l.http, "127.0.0.1:$http"))}
	transport := &http.Transport{
		DisableKeepAlives: true, DisableCompression: true,
		DialContext: func(_ context.Context, kind, address string) (conn net.Conn, err error) {
			l.network.do(func() { conn, err = net.DialTimeout(kind, address, time.Second) })
			return conn, err
		},
	}
	if m := machineOf(s.tb); m != nil {
		transport.DialContext = sockets.Dialer(m.own)
	}
	if l.hasTLS {
		r.url, transport.TLSClientConfig = strings.Replace(r.url, "http", "https", 1), &tls.Config{InsecureSkipVerify: true}
	}
	r.client = http.Client{Timeout: patience, Transport: transport}
	r.await("/readyz", func() bool { status, _ := r.get("/readyz"); return status == http.StatusOK })
	return r
}

// get returns status 0 and the error if there is no answer.
func (r *testRack) get(path string) (status int, body string) {
	response, err := r.client.Get(r.url + path)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close() //nolint:errcheck // only read
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err.Error()
	}
	return response.StatusCode, string(text)
}

func (r *testRack) scrape() string {
	r.tb.Helper()
	status, body := r.get("/metrics")
	if status != http.StatusOK {
		r.tb.Fatalf("/metrics: %d %s", status, body)
	}
	return body
}

// metric sums the series of a family that have all the labels, each written name=value.
func (r *testRack) metric(family string, labels ...string) (sum float64) {
	r.tb.Helper()
	for line := range strings.Lines(r.scrape()) {
		matches := strings.HasPrefix(line, family+" ") || strings.HasPrefix(line, family+"{")
		for _, label := range labels {
			matches = matches && strings.Contains(line, strings.Replace(label, "=", `="`, 1)+`"`)
		}
		if matches {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]), 64)
			check(r.tb, err)
			sum += value
		}
	}
	return sum
}

// awaitMetric waits until a metric is at least so high.
func (r *testRack) awaitMetric(least float64, family string, labels ...string) {
	r.tb.Helper()
	r.await(fmt.Sprintf("%s%v to reach %v", family, labels, least), func() bool {
		time.Sleep(50 * time.Millisecond) // a scrape costs far more than the calls that it watches
		return r.metric(family, labels...) >= least
	})
}

func (r *testRack) wantMetric(want float64, family string, labels ...string) {
	r.tb.Helper()
	if got := r.metric(family, labels...); got != want {
		r.tb.Errorf("%s%v is %v, want %v", family, labels, got, want)
	}
}

// reload sends SIGHUP, and waits until the rack has taken or refused the file.
func (r *testRack) reload() {
	r.tb.Helper()
	r.reloads++
	r.signal(syscall.SIGHUP)
	r.awaitMetric(r.reloads, "roipd_config_reloads_total")
}

// stop sends SIGTERM, and wants exit status 0.
func (r *testRack) stop() {
	r.tb.Helper()
	r.signal(syscall.SIGTERM)
	r.succeed()
}
