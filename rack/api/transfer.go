package api

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"time"
)

const (
	slowTimeout     = 5 * time.Minute
	downloadTimeout = 6 * time.Hour
)

// A file is a body that is sent as it is.
type file []byte

// await is do for a request that may take long, and whose body is a file.
func (c Client) await(ctx context.Context, method, path string, upload []byte, answer any) error {
	ctx, cancel := context.WithTimeout(ctx, slowTimeout)
	defer cancel()
	response, err := c.open(ctx, method, path, file(upload))
	if err != nil {
		return err
	}
	defer response.Body.Close() //nolint:errcheck // only read
	return json.NewDecoder(io.LimitReader(response.Body, maxAnswer)).Decode(answer)
}

func (c Client) download(ctx context.Context, path string, to io.Writer) (http.Header, error) {
	ctx, cancel := context.WithTimeout(ctx, downloadTimeout)
	defer cancel()
	response, err := c.open(ctx, http.MethodGet, path, nil)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close() //nolint:errcheck // only read
	_, err = io.Copy(to, response.Body)
	return response.Header, err
}
