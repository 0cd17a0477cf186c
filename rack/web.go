package rack

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/certificate"
	"github.com/roipd/roipd/rack/internal/console"
	"github.com/roipd/roipd/rack/internal/httpport"
)

const maxScrapes, maxScrapesPerHost = 8, 4

var (
	httpConnections = gauge("http_connections", "Open connections to the HTTP port, by whether they have shown a login.", "client")
	httpDropped     = counter("http_connections_dropped_total", "Connections that were closed to make room, and logins that were refused for lack of it.", "reason")
)

func httpAddress(config *configs.Rack) netip.AddrPort {
	if !config.HTTP.IsSet() {
		return netip.AddrPortFrom(config.Address, configs.DefaultHTTPPort)
	}
	return config.HTTP.On(config)
}

func (r *Rack) newWeb() *httpport.Server {
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", httpport.LimitPerHost(maxScrapesPerHost,
		promhttp.HandlerFor(r.metrics.registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes})))
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { answer(w, true) })
	routes.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { answer(w, r.ready.Load() && r.node.Ready()) })
	routes.Handle("/api/", r.apiHandler())
	routes.Handle("/", console.Handler())
	return httpport.New(httpport.Options{Handler: routes, Log: r.log, Listen: func(address netip.AddrPort) (net.Listener, error) {
		return net.Listen("tcp", address.String())
	}})
}

// moveHTTP moves to the config's HTTP port and certificate together, or returns an error and changes neither.
func (r *Rack) moveHTTP(config *configs.Rack) error {
	source, err := r.openCertificate(config.TLS)
	if err != nil {
		return fmt.Errorf("tls: %w", err)
	}
	next := httpport.Settings{Address: httpAddress(config)}
	if source != nil {
		next.TLS = tlsConfig(func() *certificate.Source { return source })
	}
	switch err := r.web.Move(next); {
	case err == nil:
	case config.HTTP.IsSet() || r.web.Settings().Address.IsValid():
		return fmt.Errorf("http: %w", explainBind(err))
	default:
		r.log.Warn("no metrics: the default HTTP port is not free; name another with the rack's http key", "error", err)
	}
	r.tls.source.Store(source)
	r.tlsFiles = config.TLS
	r.address.set(r.web.Settings().Address, config.TLS.Certificate)
	return nil
}

// openCertificate returns nil for a rack that has none. Files that are in use may be in the middle of a renewal, which
// is no reason to refuse a reload.
func (r *Rack) openCertificate(files configs.TLS) (*certificate.Source, error) {
	if !files.IsSet() {
		return nil, nil
	}
	source, err := certificate.Open(files.Load, r.log)
	if err != nil && files == r.tlsFiles {
		return r.tls.source.Load(), nil
	}
	return source, err
}

func (out emitter) web(stats httpport.Stats) {
	out.emit(httpConnections, float64(stats.Strangers), "stranger")
	out.emit(httpConnections, float64(stats.LoggedIn), "logged_in")
	out.emit(httpDropped, float64(stats.Closed), "closed")
	out.emit(httpDropped, float64(stats.Refused), "refused")
}

func answer(w http.ResponseWriter, ok bool) {
	if !ok {
		http.Error(w, "not ready", http.StatusServiceUnavailable)
		return
	}
	_, _ = w.Write([]byte("ok\n")) // the client has gone
}
