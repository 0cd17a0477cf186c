package api

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestTheTokenFollowsNoRedirect(t *testing.T) {
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the redirect was followed") }))
	defer elsewhere.Close()
	server := httptest.NewServer(http.RedirectHandler(elsewhere.URL, http.StatusTemporaryRedirect))
	defer server.Close()
	if _, err := (Client{URL: server.URL, Token: "secret"}).Status(t.Context()); err == nil || !strings.Contains(err.Error(), "is it a rack?") {
		t.Errorf("got %v", err)
	}
}
