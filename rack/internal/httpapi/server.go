// Package httpapi serves a rack's HTTP port: the API with its logins and roles, the metrics and the console.
package httpapi

import (
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/audit"
	"github.com/roipd/roipd/rack/internal/certificate"
	"github.com/roipd/roipd/rack/internal/console"
	"github.com/roipd/roipd/rack/internal/httpport"
	"github.com/roipd/roipd/rack/internal/locate"
	"github.com/roipd/roipd/rack/internal/metric"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/ports"
	"github.com/roipd/roipd/rack/internal/refusal"
	"github.com/roipd/roipd/rack/internal/route"
	"github.com/roipd/roipd/rack/internal/store"
)

const (
	apiPrefix                     = "/api/v1/"
	maxScrapes, maxScrapesPerHost = 8, 4
)

var (
	httpConnections = metric.Gauge("http_connections", "Open connections to the HTTP port, by whether they have shown a login.", "client")
	httpDropped     = metric.Counter("http_connections_dropped_total", "Connections that were closed to make room, and logins that were refused for lack of it.", "reason")
)

// Options are what a server needs.
type Options struct {
	Rack    string
	Log     *slog.Logger
	Network link.Network
	Saver   *store.Saver
	Folder  string
	// Config is the path of the file that the rack was started from.
	Config  string
	Gate    *access.Gate
	Audit   *audit.Recorder
	Metrics prometheus.Gatherer
	IsReady func() bool
}

// A Server is a rack's HTTP port. One goroutine at a time gives it routes, moves it and closes it.
type Server struct {
	options Options
	port    *httpport.Server
	api     *http.ServeMux
	routes  []route.Route
	token   rackToken
	address localAddress
	// certificate is nil if the rack has none. It was read from certificateFiles.
	certificate      atomic.Pointer[certificate.Source]
	certificateFiles configs.TLS
}

// New returns a server that has no port until Move gives it one.
func New(options Options) *Server {
	s := &Server{options: options, api: http.NewServeMux()}
	_ = options.Saver.Job("the API's token", 0, func() error { return s.token.open(options.Folder) }).Now() // it is tried again
	s.address.open(options.Saver, options.Folder, locate.Record{Config: options.Config, Started: time.Now().UTC()})

	s.api.Handle("/", s.guard(route.Route{Serve: func(*route.Caller) error {
		return refusal.New(http.StatusNotFound, "there is no such route, or not with this method")
	}}))
	s.Add(append(s.loginRoutes(), s.openAPIRoute()))

	paths := http.NewServeMux()
	paths.Handle("GET /metrics", httpport.LimitPerHost(maxScrapesPerHost,
		promhttp.HandlerFor(options.Metrics, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})))
	paths.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { answer(w, true) })
	paths.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { answer(w, options.IsReady()) })
	paths.Handle("/api/", s.api)
	paths.Handle("/", console.Handler())
	s.port = httpport.New(httpport.Options{Handler: paths, Log: options.Log, Listen: options.Network.ListenTCP})
	return s
}

func answer(w http.ResponseWriter, ok bool) {
	if !ok {
		http.Error(w, "not ready", http.StatusServiceUnavailable)
		return
	}
	_, _ = w.Write([]byte("ok\n")) // the client has gone
}

// Add serves more routes. It must come before the first Move.
func (s *Server) Add(routes []route.Route) {
	s.routes = append(s.routes, routes...)
	for _, one := range routes {
		s.api.Handle(strings.Replace(one.Pattern, " ", " "+apiPrefix, 1), s.guard(one))
	}
}

// Move goes to the config's port and certificate together, or returns an error and changes neither.
func (s *Server) Move(config *configs.Rack) error {
	source, err := s.openCertificate(config.TLS)
	if err != nil {
		return fmt.Errorf("tls: %w", err)
	}
	next := httpport.Settings{Address: plan.HTTPAddress(config)}
	if source != nil {
		next.TLS = tlsConfig(func() *certificate.Source { return source })
	}
	switch err := s.port.Move(next); {
	case err == nil:
	case config.HTTP.IsSet() || s.port.Settings().Address.IsValid():
		return fmt.Errorf("http: %w", ports.Explain(err))
	default:
		s.options.Log.Warn("no metrics: the default HTTP port is not free; name another with the rack's http key", "error", err)
	}
	s.certificate.Store(source)
	s.certificateFiles = config.TLS
	s.address.set(s.port.Settings().Address, config.TLS.Certificate)
	return nil
}

// Ports lists the one that the server holds.
func (s *Server) Ports() []ports.Use { return ports.Uses("http", s.port.Settings().Address, ports.TCP) }

// Collect gives the metrics of the port and the certificate.
func (s *Server) Collect(out *metric.Scrape) {
	stats := s.port.Stats()
	out.Emit(httpConnections, float64(stats.Strangers), "stranger")
	out.Emit(httpConnections, float64(stats.LoggedIn), "logged_in")
	out.Emit(httpDropped, float64(stats.Closed), "closed")
	out.Emit(httpDropped, float64(stats.Refused), "refused")
	if source := s.certificate.Load(); source != nil {
		out.Emit(certificateExpiry, float64(source.Current().Leaf.NotAfter.Unix()))
	}
}

// Close ends every connection.
func (s *Server) Close() { s.port.Close() }
