package rack

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/cluster"
)

func (r *Rack) apiRoutes() http.Handler {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /api/v1/status", func(w http.ResponseWriter, _ *http.Request) { reply(w, http.StatusOK, r.status()) })
	for _, method := range []string{http.MethodPut, http.MethodDelete} {
		routes.HandleFunc(method+" /api/v1/racks/{rack}/drain", r.serveDrain)
		routes.HandleFunc(method+" /api/v1/modules/{module}/drain", r.serveDrain)
	}
	r.addDispatchRoutes(routes)
	routes.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		reply(w, http.StatusNotFound, api.Error{Message: "there is no such route, or not with this method"})
	})
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if !r.admits(request) {
			w.Header().Set("WWW-Authenticate", `Bearer realm="roipd"`)
			reply(w, http.StatusUnauthorized, api.Error{Message: `the API needs this rack's token, which "roipd token" prints`})
			return
		}
		routes.ServeHTTP(w, request)
	})
}

func (r *Rack) admits(request *http.Request) bool {
	scheme, token, _ := strings.Cut(request.Header.Get("Authorization"), " ")
	given, wanted := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(r.token))
	return r.token != "" && strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(given[:], wanted[:]) == 1
}

func (r *Rack) serveDrain(w http.ResponseWriter, request *http.Request) {
	err := r.node.Drain(request.PathValue("rack"), request.PathValue("module"), request.Method == http.MethodPut, time.Now())
	switch {
	case errors.Is(err, cluster.ErrUnknown):
		reply(w, http.StatusNotFound, api.Error{Message: err.Error()})
	case err != nil:
		reply(w, http.StatusServiceUnavailable, api.Error{Message: err.Error()})
	default:
		w.WriteHeader(http.StatusAccepted)
	}
}

func reply[T api.Status | api.Outcome | api.Error](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has gone
}
