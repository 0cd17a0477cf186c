// Package route is what a service needs to declare its part of the API. Package httpapi serves the routes.
package route

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"strconv"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/refusal"
)

const defaultMaxBody = 4 << 10

// A Route is one method and path of the API. The OpenAPI description is made from these.
type Route struct {
	// Pattern is as in "POST talkgroups/{talkgroup}/revoke". A {talkgroup} must be open to the caller's agency.
	Pattern string
	Summary string
	Role    configs.Role
	// SiteWide keeps it from the accounts of a single agency. Any other route shows and changes only what is theirs.
	SiteWide bool
	Query    []Parameter
	// MaxBody is in bytes, and 4 KiB unless set.
	MaxBody int64
	// Takes and Gives are the media types of bodies that are not JSON.
	Takes, Gives string
	// Status is that of a success, and 200 unless set.
	Status       int
	Body, Answer reflect.Type // of JSON
	// Serve returns an error only if it has written nothing.
	Serve func(c *Caller) error
}

// BodyLimit is the most bytes that a request may have.
func (r Route) BodyLimit() int64 { return cmp.Or(r.MaxBody, defaultMaxBody) }

// A Parameter is one of a query.
type Parameter struct{ Name, Meaning string }

// Nothing is the body or the answer of a route that has none.
type Nothing struct{}

// JSON completes a route that takes and gives JSON.
func JSON[Body, Answer any](r Route, do func(c *Caller, asked Body) (Answer, error)) Route {
	r.Body, r.Answer = reflect.TypeFor[Body](), reflect.TypeFor[Answer]()
	r.Serve = func(c *Caller) error {
		var asked Body
		if r.Takes == "" {
			if err := readJSON(c.Body, &asked); err != nil {
				return err
			}
		}
		answer, err := do(c, asked)
		if err == nil {
			Reply(c.Writer, max(r.Status, http.StatusOK), answer)
		}
		return err
	}
	return r
}

// readJSON refuses unknown fields, since a misspelt "source" would otherwise select every talker.
func readJSON[Body any](from io.Reader, body *Body) error {
	decoder := json.NewDecoder(from)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(body)
	if err == nil && decoder.More() {
		err = errors.New("more follows its object")
	}
	var wrongType *json.UnmarshalTypeError
	switch {
	case err == nil, errors.Is(err, io.EOF):
		return nil
	case errors.As(err, new(*http.MaxBytesError)):
		return err
	case errors.As(err, &wrongType) && wrongType.Field != "":
		return refusal.New(http.StatusBadRequest, "%s: it cannot be this %s", strings.TrimPrefix(wrongType.Field, "Selection."), wrongType.Value)
	default:
		return refusal.New(http.StatusBadRequest, "the body is not the JSON object that this route takes: %s", strings.TrimPrefix(err.Error(), "json: "))
	}
}

// CheckReason bounds a text that goes into the audit log.
func CheckReason(reason string) error {
	if len(reason) > api.MaxReason {
		return refusal.New(http.StatusBadRequest, "reason: it has %d bytes; use at most %d", len(reason), api.MaxReason)
	}
	return nil
}

// ParseGroupID reads one from a path or a query.
func ParseGroupID(text string) (bridge.GroupID, error) {
	number, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0, refusal.New(http.StatusBadRequest, "%.40q is not the id of a talk group", text)
	}
	return bridge.GroupID(number), nil
}

// Reply writes JSON.
func Reply[Answer any](w http.ResponseWriter, status int, body Answer) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has gone
}

// ReplyError writes an error with the status of its refusal, or else 500.
func ReplyError(w http.ResponseWriter, err error) {
	refused, answer := refusal.Error{Status: http.StatusInternalServerError}, api.Error{Message: err.Error()}
	if tooLong := (*http.MaxBytesError)(nil); errors.As(err, &tooLong) {
		refused.Status, answer.Message = http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is longer than %d bytes", tooLong.Limit)
	} else {
		errors.As(err, &refused)
	}
	errors.As(err, &answer) // one that has more to say
	Reply(w, refused.Status, answer)
}
