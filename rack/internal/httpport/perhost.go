package httpport

import (
	"fmt"
	"net/http"
	"net/netip"
	"sync"
)

// LimitPerHost refuses a host's requests while so many of them are being answered, so that one which reads slowly
// cannot use up a handler's own limit.
func LimitPerHost(limit int, handler http.Handler) http.Handler {
	var mu sync.Mutex
	running := map[netip.Prefix]int{}
	add := func(network netip.Prefix, change int) int {
		mu.Lock()
		defer mu.Unlock()
		count := running[network] + change
		running[network] = count
		if count == 0 {
			delete(running, network)
		}
		return count
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		network := networkOf(r.RemoteAddr)
		defer add(network, -1)
		if add(network, 1) > limit {
			http.Error(w, fmt.Sprintf("this host has %d such requests in progress already", limit), http.StatusServiceUnavailable)
			return
		}
		handler.ServeHTTP(w, r)
	})
}
