package api

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"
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
}

// Status returns the present state.
func (c Client) Status(ctx context.Context) (status Status, err error) {
	err = c.do(ctx, http.MethodGet, "status", &status)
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
	return c.do(ctx, method, kind+"/"+url.PathEscape(name)+"/drain", nil)
}

// direct sends the token to no proxy, and follows no redirect.
var direct = http.Client{
	Timeout: requestTimeout, Transport: &http.Transport{DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

func (c Client) do(ctx context.Context, method, path string, status *Status) error {
	request, err := http.NewRequestWithContext(ctx, method, strings.TrimRight(c.URL, "/")+"/api/v1/"+path, nil)
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+c.Token)
	response, err := direct.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close() //nolint:errcheck // only read
	body := json.NewDecoder(io.LimitReader(response.Body, maxAnswer))
	if response.StatusCode >= http.StatusMultipleChoices {
		var refusal Error
		if body.Decode(&refusal) != nil || refusal.Message == "" {
			return fmt.Errorf("%s answered %s; is it a rack?", c.URL, response.Status)
		}
		return refusal
	}
	if status == nil {
		return nil
	}
	return body.Decode(status)
}
