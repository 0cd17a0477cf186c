package api

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/roipd/roipd/internal/sockets"
)

const (
	requestTimeout = 5 * time.Second
	maxAnswer      = 64 << 20
)

// A Client talks to one rack.
type Client struct {
	// URL is that of the rack's HTTP port, as in http://192.0.2.1:9480.
	URL   string
	Token string
	// TLS is for an https URL. Without it the system's authorities are trusted.
	TLS *tls.Config
}

// Status returns the present state.
func (c Client) Status(ctx context.Context) (status Status, err error) {
	err = c.do(ctx, http.MethodGet, "status", nil, &status)
	return status, err
}

// DrainRack empties a rack, or puts it back in service.
func (c Client) DrainRack(ctx context.Context, name string, on bool) error {
	return c.drain(ctx, "racks", name, on)
}

// DrainModule empties a module on any rack, or puts it back in service.
func (c Client) DrainModule(ctx context.Context, name string, on bool) error {
	return c.drain(ctx, "modules", name, on)
}

func (c Client) drain(ctx context.Context, kind, name string, on bool) error {
	method := http.MethodDelete
	if on {
		method = http.MethodPut
	}
	return c.do(ctx, method, kind+"/"+url.PathEscape(name)+"/drain", nil, nil)
}

// direct sends the token to no proxy, and follows no redirect.
func (c Client) direct(ctx context.Context) *http.Client {
	return &http.Client{
		Transport:     &http.Transport{DisableKeepAlives: true, TLSClientConfig: c.TLS, DialContext: sockets.Dialer(sockets.HostOf(ctx))},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// LogIn returns a client with the token of a new session, which lasts until the rack restarts at the latest.
func (c Client) LogIn(ctx context.Context, name, password string) (Client, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	request, err := c.request(ctx, http.MethodPost, "session", http.NoBody)
	if err != nil {
		return c, err
	}
	request.SetBasicAuth(name, password)
	response, err := c.send(request)
	if err != nil {
		return c, err
	}
	for _, cookie := range response.Cookies() {
		c.Token = cookie.Value
	}
	return c, response.Body.Close()
}

// do sends and reads JSON. Either of body and answer may be nil.
func (c Client) do(ctx context.Context, method, path string, body, answer any) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	response, err := c.open(ctx, method, path, body)
	if err != nil {
		return err
	}
	defer response.Body.Close() //nolint:errcheck // only read
	if answer == nil {
		return nil
	}
	return json.NewDecoder(io.LimitReader(response.Body, maxAnswer)).Decode(answer)
}

// open returns a response only if it is a success.
func (c Client) open(ctx context.Context, method, path string, body any) (*http.Response, error) {
	var sent bytes.Buffer
	mediaType := "application/json"
	if raw, isFile := body.(file); isFile {
		sent, mediaType = *bytes.NewBuffer(raw), "application/octet-stream"
	} else if body != nil {
		if err := json.NewEncoder(&sent).Encode(body); err != nil {
			return nil, err
		}
	}
	request, err := c.request(ctx, method, path, &sent)
	if err != nil {
		return nil, err
	}
	if request.Header.Set("Authorization", "Bearer "+c.Token); body != nil {
		request.Header.Set("Content-Type", mediaType)
	}
	return c.send(request)
}

func (c Client) request(ctx context.Context, method, path string, body io.Reader) (*http.Request, error) {
	return http.NewRequestWithContext(ctx, method, strings.TrimRight(c.URL, "/")+"/api/v1/"+path, body)
}

func (c Client) send(request *http.Request) (*http.Response, error) {
	response, err := c.direct(request.Context()).Do(request)
	if err != nil || response.StatusCode < http.StatusMultipleChoices {
		return response, err
	}
	defer response.Body.Close() //nolint:errcheck // only read
	var refusal Error
	if json.NewDecoder(io.LimitReader(response.Body, maxAnswer)).Decode(&refusal) != nil || refusal.Message == "" {
		return nil, fmt.Errorf("%s answered %s; is it a rack?", c.URL, response.Status)
	}
	return nil, refusal
}
