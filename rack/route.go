package rack

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"strconv"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/access"
	"github.com/roipd/roipd/rack/internal/audit"
)

const (
	apiPrefix      = "/api/v1/"
	maxRequestBody = 4 << 10
)

// A route is one method and path of the API. The OpenAPI description is made from these.
type route struct {
	// pattern is as in "POST talkgroups/{talkgroup}/revoke". A {talkgroup} must be open to the caller's agency.
	pattern string
	summary string
	role    configs.Role
	// siteWide keeps it from the accounts of a single agency. Any other route shows and changes only what is theirs.
	siteWide bool
	query    []parameter
	// maxBody is in bytes, and maxRequestBody unless set.
	maxBody int64
	// takes and gives are the media types of bodies that are not JSON.
	takes, gives string
	// status is that of a success, and 200 unless set.
	status int

	body, answer reflect.Type // of JSON
	// serve returns an error only if it has written nothing.
	serve func(c *caller) error
}

type parameter struct{ name, meaning string }

// nothing is the body or the answer of a route that has none.
type nothing struct{}

// A caller is a request that has been let in. Its context ends when its account is revoked.
type caller struct {
	*http.Request
	w         http.ResponseWriter
	account   *access.Account
	session   *access.Session // nil for the rack's token
	talkGroup bridge.GroupID  // of the path
}

func (c *caller) act(action audit.Action) audit.Record { return c.account.Act(action, c.RemoteAddr) }

// nameMissing tells the caller of the racks that did not answer.
func (c *caller) nameMissing(racks []string) {
	escaped := make([]string, len(racks))
	for i, rack := range racks {
		escaped[i] = url.PathEscape(rack)
	}
	c.w.Header().Set(api.MissingHeader, strings.Join(escaped, " "))
}

// A refusal is an error with the status that tells a client of it.
type refusal struct {
	error
	status int
	// isAudited is for an attempt on what is not the caller's.
	isAudited bool
}

func (r refusal) Unwrap() error { return r.error }

func refuse(status int, format string, args ...any) error {
	return refusal{error: fmt.Errorf(format, args...), status: status}
}

// forbid is refuse for the wrong role or the wrong agency.
func forbid(status int, format string, args ...any) error {
	return refusal{fmt.Errorf(format, args...), status, true}
}

// mustSee answers for another agency's talk group as for one that does not exist.
func (c *caller) mustSee(ids ...bridge.GroupID) error {
	for _, id := range ids {
		if !c.account.Sees(id) {
			return forbid(http.StatusNotFound, "%w", unknownGroup(id))
		}
	}
	return nil
}

// mustControl refuses a guest what only a talk group's owner may do.
func (c *caller) mustControl(what string, ids ...bridge.GroupID) error {
	for _, id := range ids {
		if !c.account.Controls(id) {
			return forbid(http.StatusForbidden, "talk group %d is only shared with this agency, which may talk and listen there, but not %s", id, what)
		}
	}
	return nil
}

// jsonRoute completes a route that takes and gives JSON.
func jsonRoute[Body, Answer any](r route, do func(c *caller, asked Body) (Answer, error)) route {
	r.body, r.answer = reflect.TypeFor[Body](), reflect.TypeFor[Answer]()
	r.serve = func(c *caller) error {
		var asked Body
		if r.takes == "" {
			if err := readJSON(c.Body, &asked); err != nil {
				return err
			}
		}
		answer, err := do(c, asked)
		if err == nil {
			reply(c.w, max(r.status, http.StatusOK), answer)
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
		return refuse(http.StatusBadRequest, "%s: it cannot be this %s", strings.TrimPrefix(wrongType.Field, "Selection."), wrongType.Value)
	default:
		return refuse(http.StatusBadRequest, "the body is not the JSON object that this route takes: %s", strings.TrimPrefix(err.Error(), "json: "))
	}
}

func parseGroupID(text string) (bridge.GroupID, error) {
	number, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0, refuse(http.StatusBadRequest, "%.40q is not the id of a talk group", text)
	}
	return bridge.GroupID(number), nil
}

func reply[Answer any](w http.ResponseWriter, status int, body Answer) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has gone
}

func replyError(w http.ResponseWriter, err error) {
	refused, answer := refusal{status: http.StatusInternalServerError}, api.Error{Message: err.Error()}
	if tooLong := (*http.MaxBytesError)(nil); errors.As(err, &tooLong) {
		refused.status, answer.Message = http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is longer than %d bytes", tooLong.Limit)
	} else {
		errors.As(err, &refused)
	}
	errors.As(err, &answer) // one that has more to say
	reply(w, refused.status, answer)
}
