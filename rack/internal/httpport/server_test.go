package httpport

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// A site is a server on a network in memory. Its routes are /public, /login, and /stream, which never ends.
type site struct {
	*Server
	t         *testing.T
	logged    bytes.Buffer
	listeners map[netip.AddrPort]*handOff
}

var first, second = netip.MustParseAddrPort("192.0.2.1:80"), netip.MustParseAddrPort("192.0.2.1:81")

func inSite(t *testing.T, test func(s *site)) {
	synctest.Test(t, func(t *testing.T) {
		s, routes := &site{t: t, listeners: map[netip.AddrPort]*handOff{}}, http.NewServeMux()
		hang := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		})
		routes.HandleFunc("/public", func(http.ResponseWriter, *http.Request) {})
		routes.Handle("/scrape", LimitPerHost(2, hang))
		routes.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
			if LoggedIn(r) != nil {
				w.WriteHeader(http.StatusServiceUnavailable)
			} else if r.URL.Path == "/stream" {
				hang(w, r)
			}
		})
		s.Server = New(Options{Handler: routes, Log: slog.New(slog.NewTextHandler(&s.logged, nil)), Listen: s.listen})
		defer s.Close()
		if err := s.Move(Settings{Address: first}); err != nil {
			t.Fatal(err)
		}
		test(s)
	})
}

func (s *site) listen(address netip.AddrPort) (net.Listener, error) {
	for other := range s.listeners {
		if s.isOpen(other) && other.Port() == address.Port() && (other == address || address.Addr().IsUnspecified()) {
			return nil, syscall.EADDRINUSE
		}
	}
	s.listeners[address] = &handOff{conns: make(chan net.Conn), closed: make(chan struct{})}
	return s.listeners[address], nil
}

func (s *site) isOpen(address netip.AddrPort) bool {
	select {
	case <-s.listeners[address].closed:
		return false
	default:
		return true
	}
}

type pipe struct {
	net.Conn
	from net.Addr
}

func (p pipe) RemoteAddr() net.Addr { return p.from }

func (s *site) dial(host string) net.Conn {
	ours, theirs := net.Pipe()
	s.listeners[s.Settings().Address].conns <- pipe{theirs, &net.TCPAddr{IP: net.ParseIP(host), Port: 1}}
	synctest.Wait()
	return ours
}

// get returns 0 if the connection is closed.
func get(conn net.Conn, path string) int {
	defer synctest.Wait()
	_, _ = fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: rack\r\n\r\n", path) // reading fails too
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)          //nolint:bodyclose // a stream has no end
	if err != nil {
		return 0
	}
	return response.StatusCode
}

func (s *site) want(status int, conn net.Conn, path string) {
	s.t.Helper()
	if got := get(conn, path); got != status {
		s.t.Fatalf("%s: status %d, want %d", path, got, status)
	}
}

func TestAHostsIdleConnectionsMakeRoomForItsNewOnes(t *testing.T) {
	inSite(t, func(s *site) {
		desk, noc, oldest := s.dial("2001:db8::1"), s.dial("192.0.2.7"), s.dial("2001:db8::2")
		s.want(http.StatusOK, desk, "/login")
		for i := range 1100 {
			s.dial(fmt.Sprintf("2001:db8::%x", i))
		}
		s.want(http.StatusOK, s.dial("2001:db8::1"), "/public")
		s.want(http.StatusOK, desk, "/login")
		s.want(http.StatusOK, noc, "/public")
		s.want(0, oldest, "/public")
		if got := s.Stats(); got != (Stats{Strangers: maxStrangersPerHost + 1, LoggedIn: 1, Closed: 1102 - maxStrangersPerHost}) {
			s.t.Errorf("%+v", got)
		}
		if log := s.logged.String(); strings.Count(log, "\n") != 1 || !strings.Contains(log, "2001:db8::/64") {
			s.t.Errorf("the log has %q", log)
		}
	})
}

func TestManyHostsGiveWayToOneThatHasFew(t *testing.T) {
	inSite(t, func(s *site) {
		noc := s.dial("192.0.2.7")
		for i := range 2000 {
			s.dial(fmt.Sprint("198.51.100.", i%20))
		}
		s.want(http.StatusOK, noc, "/public")
		if got := s.Stats().Strangers; got != maxConnections {
			s.t.Errorf("%d connections", got)
		}
	})
}

func TestLoginsLeaveRoomForOtherHostsAndForHealthChecks(t *testing.T) {
	inSite(t, func(s *site) {
		idle := s.dial("192.0.2.7")
		s.want(http.StatusOK, idle, "/login")
		for range maxLoggedInPerHost {
			s.want(http.StatusOK, s.dial("192.0.2.7"), "/stream")
		}
		s.want(0, idle, "/login")
		s.want(http.StatusServiceUnavailable, s.dial("192.0.2.7"), "/login")
		for range maxLoggedIn - maxLoggedInPerHost {
			s.want(http.StatusOK, s.dial("192.0.2.8"), "/stream")
		}
		s.want(http.StatusServiceUnavailable, s.dial("192.0.2.9"), "/login")
		for range 2 * maxStrangersPerHost {
			s.want(http.StatusOK, s.dial("192.0.2.7"), "/public")
		}
	})
}

func TestOneHostCannotTakeEveryScrape(t *testing.T) {
	inSite(t, func(s *site) {
		slow := s.dial("192.0.2.7")
		s.want(http.StatusOK, slow, "/scrape")
		s.want(http.StatusOK, s.dial("192.0.2.7"), "/scrape")
		s.want(http.StatusServiceUnavailable, s.dial("192.0.2.7"), "/scrape")
		s.want(http.StatusOK, s.dial("192.0.2.8"), "/scrape")
		_ = slow.Close()
		s.want(http.StatusOK, s.dial("192.0.2.7"), "/scrape")
	})
}

func TestAMoveThatFailsChangesNothing(t *testing.T) {
	inSite(t, func(s *site) {
		conn, everywhere := s.dial("192.0.2.7"), netip.MustParseAddrPort("0.0.0.0:80")
		_, _ = s.listen(second)
		neighbour, _ := s.listen(netip.MustParseAddrPort("192.0.2.2:80"))
		for _, taken := range []netip.AddrPort{second, everywhere} {
			if s.Move(Settings{Address: taken, TLS: &tls.Config{}}) == nil || s.Settings() != (Settings{Address: first}) {
				s.t.Fatalf("after a move to %s: %+v", taken, s.Settings())
			}
			s.want(http.StatusOK, conn, "/public")
			s.want(http.StatusOK, s.dial("192.0.2.7"), "/public")
		}
		_ = neighbour.Close()
		if err := s.Move(Settings{Address: everywhere}); err != nil || s.isOpen(first) {
			s.t.Fatalf("a move to the same port on every address: %v", err)
		}
		s.want(http.StatusOK, s.dial("192.0.2.7"), "/public")
	})
}

func TestNoPlainConnectionOutlastsTheMoveToTLS(t *testing.T) {
	inSite(t, func(s *site) {
		idle := s.dial("192.0.2.7")
		s.want(http.StatusOK, s.dial("192.0.2.7"), "/stream")
		if err := s.Move(Settings{Address: first, TLS: &tls.Config{}}); err != nil {
			s.t.Fatal(err)
		}
		s.want(0, idle, "/public")
		time.Sleep(grace)
		synctest.Wait()
		if got := s.Stats(); got != (Stats{}) {
			s.t.Errorf("%+v", got)
		}
	})
}
