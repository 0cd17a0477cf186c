// Package console serves the web console's files. They hold no data: the console gets all of that through the API.
package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"time"
)

//go:embed files
var files embed.FS

// policy lets a page load nothing from outside, and run no inline code.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; media-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

// mediaTypes does not depend on the server's own tables, which on Windows are often wrong.
var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8", ".svg": "image/svg+xml",
}

// Handler serves the console at the root.
func Handler() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name := path.Join("files", r.URL.Path)
		if r.URL.Path == "/" {
			name = "files/index.html"
		}
		data, missing := files.ReadFile(name)
		if missing != nil || r.Method != http.MethodGet && r.Method != http.MethodHead {
			http.NotFound(w, r)
			return
		}
		for header, value := range map[string]string{
			"Content-Security-Policy": policy, "Content-Type": mediaTypes[path.Ext(name)], "X-Content-Type-Options": "nosniff",
			"Referrer-Policy": "no-referrer", "Cross-Origin-Opener-Policy": "same-origin",
			"Cache-Control": "no-cache", "ETag": fmt.Sprintf(`"%x"`, sha256.Sum256(data)),
		} {
			w.Header().Set(header, value)
		}
		http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(data))
	})
}
