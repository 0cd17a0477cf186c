package rack

import (
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/internal/console"
)

// Limits of the HTTP port.
const (
	maxConnections = 1024
	maxScrapes     = 4
	maxHeaderBytes = 16 << 10
	readTimeout    = 10 * time.Second
	writeTimeout   = 30 * time.Second
	idleTimeout    = 2 * time.Minute
)

type web struct {
	address netip.AddrPort
	server  *http.Server
	done    chan struct{}
}

func httpAddress(config *configs.Rack) netip.AddrPort {
	if !config.HTTP.IsSet() {
		return netip.AddrPortFrom(config.Address, configs.DefaultHTTPPort)
	}
	return config.HTTP.On(config)
}

// serveHTTP moves to the config's HTTP port, or stays where it is if that cannot be opened.
func (r *Rack) serveHTTP(config *configs.Rack) error {
	if err := r.tls.use(config.TLS, r.log, time.Now()); err != nil {
		return err
	}
	address, old := httpAddress(config), r.web
	if old != nil && old.address == address {
		return nil
	}
	samePort := old != nil && old.address.Port() == address.Port()
	if samePort {
		old.close() // the two addresses may overlap
	}
	next, err := r.listenHTTP(address)
	switch {
	case err == nil || !config.HTTP.IsSet():
		if err != nil {
			r.log.Warn("no metrics: the default HTTP port is not free; name another with the rack's http key", "error", err)
		}
		old.close()
		r.web = next
		return nil
	case samePort:
		r.web, _ = r.listenHTTP(old.address) // it was ours a moment ago
	}
	return fmt.Errorf("http: %w", explainBind(err))
}

func (r *Rack) listenHTTP(address netip.AddrPort) (*web, error) {
	listener, err := net.Listen("tcp", address.String())
	if err != nil {
		return nil, err
	}
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", promhttp.HandlerFor(r.metrics.registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { answer(w, true) })
	routes.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { answer(w, r.ready.Load() && r.node.Ready()) })
	routes.Handle("/api/", r.apiHandler())
	routes.Handle("/", console.Handler())
	w := &web{address: address, done: make(chan struct{}), server: &http.Server{
		Handler: routes, MaxHeaderBytes: maxHeaderBytes,
		ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(r.log.Handler(), slog.LevelDebug),
	}}
	go func() {
		defer close(w.done)
		_ = w.server.Serve(secure{netutil.LimitListener(listener, maxConnections), &r.tls, r.tls.serverConfig()}) // returns when closed
	}()
	return w, nil
}

func answer(w http.ResponseWriter, ok bool) {
	if !ok {
		http.Error(w, "not ready", http.StatusServiceUnavailable)
		return
	}
	_, _ = w.Write([]byte("ok\n")) // the client has gone
}

func (w *web) close() {
	if w != nil {
		_ = w.server.Close() // a scrape in progress is simply made again
		<-w.done
	}
}
