package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/coder/websocket"

	"github.com/roipd/roipd/configs/password"
	"github.com/roipd/roipd/rack/api"
)

const loginPassword = "pässword: 1"

// loginHash has its dollars escaped for YAML, since a test's site would take them for ports.
var loginHash = sync.OnceValue(func() string { return strings.ReplaceAll(password.Hash(loginPassword), "$", `\x24`) })

// loginAccount is a line of a config's accounts.
func loginAccount(name, keys string) string {
	return fmt.Sprintf("  - {name: %s, password_hash: \"%s\", %s}\n", name, loginHash(), keys)
}

// A webUser asks a rack's API as a browser does.
type webUser struct {
	*testRack
	header http.Header
}

func (r *testRack) stranger() *webUser { return &webUser{r, http.Header{}} }

// tryLogin returns the status, and a user that has the session if there is one.
func (r *testRack) tryLogin(name, secret string) (*webUser, int) {
	r.tb.Helper()
	u, basic := r.stranger(), &http.Request{Header: http.Header{}}
	basic.SetBasicAuth(name, secret)
	status, header, body := (&webUser{r, basic.Header}).send("POST session", "")
	if status == http.StatusOK {
		var session api.Session
		check(r.tb, json.Unmarshal([]byte(body), &session))
		cookie, _, _ := strings.Cut(header.Get("Set-Cookie"), ";")
		u.header.Set("Cookie", cookie)
		u.header.Set(api.ProofHeader, session.Proof)
	}
	return u, status
}

func (r *testRack) logIn(name string) *webUser {
	r.tb.Helper()
	u, status := r.tryLogin(name, loginPassword)
	if status != http.StatusOK {
		r.tb.Fatalf("%s cannot log in: %d", name, status)
	}
	return u
}

// open takes a request as in "GET status". The answer is closed with the test at the latest.
func (u *webUser) open(request, body string) (status int, header http.Header, answer io.ReadCloser) {
	u.tb.Helper()
	method, path, _ := strings.Cut(request, " ")
	asked, err := http.NewRequestWithContext(u.tb.Context(), method, u.url+"/api/v1/"+path, strings.NewReader(body))
	check(u.tb, err)
	asked.Header = u.header
	response, err := u.client.Do(asked)
	check(u.tb, err)
	return response.StatusCode, response.Header, response.Body
}

func (u *webUser) send(request, body string) (status int, header http.Header, answer string) {
	u.tb.Helper()
	status, header, stream := u.open(request, body)
	text, err := io.ReadAll(stream)
	check(u.tb, err)
	return status, header, string(text)
}

// want wants a status, and returns the answer.
func (u *webUser) want(want int, request, body string) string {
	u.tb.Helper()
	status, _, answer := u.send(request, body)
	if status != want {
		u.tb.Errorf("%s %.200s: %d %.300s, want %d", request, body, status, answer, want)
	}
	return answer
}

func answerOf[T any](u *webUser, status int, request, body string) (answer T) {
	u.tb.Helper()
	check(u.tb, json.Unmarshal([]byte(u.want(status, request, body)), &answer))
	return answer
}

// follow collects the event stream, and closes ended when that does.
func (u *webUser) follow() (text *output, ended chan struct{}) {
	u.tb.Helper()
	_, _, stream := u.open("GET events", "")
	text, ended = &output{}, make(chan struct{})
	go func() {
		defer close(ended)
		_, _ = io.Copy(text, stream) // it ends one way or another
	}()
	return text, ended
}

// A webHeadset keeps the voice and the news that come over a talk group's WebSocket.
type webHeadset struct {
	*webUser
	conn        *websocket.Conn
	voice, news output
	ended       chan struct{}
}

func (u *webUser) headset(talkGroup int) *webHeadset {
	u.tb.Helper()
	return u.headsetAt(fmt.Sprintf("talkgroups/%d/audio", talkGroup))
}

func (u *webUser) headsetAt(path string) *webHeadset {
	u.tb.Helper()
	address := u.url + "/api/v1/" + path
	conn, _, err := websocket.Dial(u.tb.Context(), address, &websocket.DialOptions{HTTPClient: &http.Client{Transport: u.client.Transport}, HTTPHeader: u.header}) //nolint:bodyclose // the library does
	check(u.tb, err)
	h := &webHeadset{webUser: u, conn: conn, ended: make(chan struct{})}
	go func() {
		defer close(h.ended)
		for {
			kind, data, err := conn.Read(u.tb.Context())
			if err != nil {
				return
			}
			_, _ = map[websocket.MessageType]*output{websocket.MessageBinary: &h.voice, websocket.MessageText: &h.news}[kind].Write(data) // it cannot fail
		}
	}()
	return h
}

// order sends one, and waits for news that has the text.
func (h *webHeadset) order(order, news string) {
	h.tb.Helper()
	before := len(h.news.String())
	check(h.tb, h.conn.Write(h.tb.Context(), websocket.MessageText, []byte(order)))
	h.await("the news "+news, func() bool { return strings.Contains(h.news.String()[before:], news) })
}

func (r *testRack) awaitClosed(what string, ended chan struct{}) {
	r.tb.Helper()
	r.await("the end of "+what, func() bool {
		select {
		case <-ended:
			return true
		default:
			return false
		}
	})
}
