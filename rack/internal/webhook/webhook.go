// Package webhook posts messages to a web server, in order, with retries. No error or log line holds the URL.
package webhook

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/roipd/roipd/internal/backoff"
)

const (
	maxQueued   = 256
	attemptTime = 10 * time.Second
	// A message is tried maxAttempts times, with pauses that double from firstPause: for about four minutes.
	maxAttempts = 9
	firstPause  = time.Second
	// spacing is the least time between two messages.
	spacing = 100 * time.Millisecond
	// closeTime is how long the last messages may take.
	closeTime = time.Second
)

// Target is where messages go. Name is for the log.
type Target struct{ Name, URL, Secret string }

// Counts are the messages by what became of them.
type Counts struct{ Delivered, Failed, Dropped atomic.Uint64 }

// A Hook is safe for concurrent use.
type Hook struct {
	Target
	counts *Counts
	log    *slog.Logger
	client http.Client

	queue         chan []byte
	closing, done chan struct{}
	cancel        context.CancelFunc
}

// Start sends through the transport. It follows no redirect, since that would take the message somewhere else.
func Start(target Target, transport http.RoundTripper, counts *Counts, log *slog.Logger) *Hook {
	ctx, cancel := context.WithCancel(context.Background())
	h := &Hook{
		Target: target, counts: counts, log: log.With("webhook", target.Name), cancel: cancel,
		queue: make(chan []byte, maxQueued), closing: make(chan struct{}), done: make(chan struct{}),
		client: http.Client{
			Transport: transport, Timeout: attemptTime,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}
	go h.run(ctx)
	return h
}

// Send takes JSON, and does not wait. If too many messages do, the oldest is dropped.
func (h *Hook) Send(message []byte) {
	for {
		select {
		case h.queue <- message:
			return
		default:
		}
		select {
		case <-h.queue:
			h.counts.Dropped.Add(1)
		default:
		}
	}
}

// Close gives what waits a moment to go out.
func (h *Hook) Close() {
	close(h.closing)
	defer time.AfterFunc(closeTime, h.cancel).Stop()
	<-h.done
	h.cancel()
	h.counts.Dropped.Add(uint64(len(h.queue)))
}

func (h *Hook) run(ctx context.Context) {
	defer close(h.done)
	for ctx.Err() == nil {
		select {
		case message := <-h.queue:
			h.deliver(ctx, message)
			pause(ctx, spacing)
		case <-h.closing:
			if len(h.queue) == 0 {
				return
			}
		}
	}
}

func pause(ctx context.Context, length time.Duration) bool {
	select {
	case <-time.After(length):
		return true
	case <-ctx.Done():
		return false
	}
}

func (h *Hook) deliver(ctx context.Context, message []byte) {
	pauses := backoff.New(firstPause, firstPause<<maxAttempts)
	for attempt := 1; ; attempt++ {
		mayPass, err := h.post(ctx, message)
		if err == nil {
			h.counts.Delivered.Add(1)
			return
		}
		if attempt == 1 && mayPass {
			h.log.Warn("a webhook failed, and is tried again", "error", err)
		}
		if !mayPass || attempt == maxAttempts || !pause(ctx, pauses.Next()) {
			h.counts.Failed.Add(1)
			h.log.Error("a webhook was not delivered", "attempts", attempt, "error", err)
			return
		}
	}
}

// post reports whether a failure may pass.
func (h *Hook) post(ctx context.Context, message []byte) (mayPass bool, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, h.URL, bytes.NewReader(message))
	if err != nil {
		return false, errors.New("its URL is not valid")
	}
	request.Header.Set("Content-Type", "application/json")
	if request.Header.Set("User-Agent", "roipd"); h.Secret != "" {
		mac := hmac.New(sha256.New, []byte(h.Secret))
		mac.Write(message)
		request.Header.Set("Roipd-Signature", "sha256="+hex.EncodeToString(mac.Sum(nil)))
	}
	response, err := h.client.Do(request)
	if err != nil {
		return true, withoutURL(err)
	}
	_ = response.Body.Close() // it is not read
	status := response.StatusCode
	if status >= http.StatusOK && status < http.StatusMultipleChoices {
		return false, nil
	}
	mayPass = status >= http.StatusInternalServerError || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout
	return mayPass, fmt.Errorf("it answered with status %d", status)
}

// withoutURL also leaves out whatever a server answered, which may repeat the request.
func withoutURL(err error) error {
	var (
		request *url.Error
		lookup  *net.DNSError
		network *net.OpError
		invalid *tls.CertificateVerificationError
	)
	switch {
	case errors.As(err, &request) && request.Timeout():
		return errors.New("it does not answer in time")
	case errors.As(err, &lookup):
		return errors.New("its host's name cannot be looked up")
	case errors.As(err, &invalid):
		return errors.New("its certificate is not trusted, has expired, or is for another name")
	case errors.As(err, &network):
		return network.Err
	default:
		return errors.New("it gave no proper answer")
	}
}
