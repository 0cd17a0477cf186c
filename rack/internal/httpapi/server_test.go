package httpapi

import (
	"context"
	"encoding/base64"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/password"
	"github.com/roipd/roipd/rack/internal/route"
	"github.com/roipd/roipd/rack/internal/servicetest"
)

func TestTheGuardChecksLoginRoleAndAgency(t *testing.T) {
	const secret = "a long enough password"
	hash := password.Hash(secret)
	synctest.Test(t, func(t *testing.T) {
		r := servicetest.New(t, "north")
		site := servicetest.Site(t, `racks: [{name: north, address: `+servicetest.Address+`, http: 8080}]
talkgroups: [{id: 1, agency: fire}, {id: 2, agency: police}]
accounts: [{name: desk, role: dispatcher, agency: fire, password_hash: "`+hash+`"}]`)
		r.Gate.Configure(site)
		s := New(Options{
			Rack: r.Name, Log: r.Log, Network: r.Network, Saver: r.Saver, Folder: r.Folder, Gate: r.Gate, Audit: r.Audit,
			Config:  filepath.Join(t.TempDir(), "site.yaml"),
			Metrics: prometheus.NewRegistry(), IsReady: func() bool { return false },
		})
		defer s.Close()
		serve := func(*route.Caller) error { return nil }
		s.Add([]route.Route{
			{Pattern: "GET groups/{talkgroup}", Role: configs.Dispatcher, Serve: serve},
			{Pattern: "GET admin", Role: configs.Admin, Serve: serve},
			{Pattern: "GET site", Role: configs.Viewer, SiteWide: true, Serve: serve},
		})
		if err := s.Move(&site.Racks[0]); err != nil {
			t.Fatal(err)
		}
		transport := &http.Transport{DialContext: func(ctx context.Context, _, to string) (net.Conn, error) {
			return r.Network.DialTCP(ctx, netip.MustParseAddr(servicetest.Address), netip.MustParseAddrPort(to))
		}}
		defer transport.CloseIdleConnections()
		ask := func(method, path, authorization string, want int) []*http.Cookie {
			t.Helper()
			request := httptest.NewRequestWithContext(t.Context(), method, "http://"+servicetest.Address+":8080"+path, nil)
			request.Header.Set("Authorization", authorization)
			answer, err := transport.RoundTrip(request)
			if err != nil || answer.Body.Close() != nil || answer.StatusCode != want {
				t.Fatalf("%s %s: %v, %v; want %d", method, path, answer, err, want)
			}
			return answer.Cookies()
		}
		ask("GET", "/healthz", "", http.StatusOK)
		ask("GET", "/readyz", "", http.StatusServiceUnavailable)
		ask("GET", "/api/v1/groups/1", "", http.StatusUnauthorized)
		login := ask("POST", "/api/v1/session", "Basic "+base64.StdEncoding.EncodeToString([]byte("desk:"+secret)), http.StatusOK)
		desk := "Bearer " + login[0].Value
		ask("GET", "/api/v1/groups/1", desk, http.StatusOK)
		ask("GET", "/api/v1/groups/2", desk, http.StatusNotFound)
		ask("GET", "/api/v1/admin", desk, http.StatusForbidden)
		ask("GET", "/api/v1/site", desk, http.StatusForbidden)
		token, err := readToken(r.Folder)
		if err != nil {
			t.Fatal(err)
		}
		ask("GET", "/api/v1/site", "Bearer "+token, http.StatusOK)
		time.Sleep(31 * 24 * time.Hour)
		ask("GET", "/api/v1/groups/1", desk, http.StatusUnauthorized)
	})
}
