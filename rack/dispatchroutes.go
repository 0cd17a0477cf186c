package rack

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/audit"
)

const (
	maxRequestBody = 4 << 10
	// administrator is who holds the rack's token.
	administrator = "administrator"
)

// A refusal is an error with the status that tells a client of it.
type refusal struct {
	error
	status int
}

func refuse(status int, format string, args ...any) error {
	return refusal{fmt.Errorf(format, args...), status}
}

func (r *Rack) addDispatchRoutes(routes *http.ServeMux) {
	routes.Handle("POST /api/v1/talkgroups/{id}/revoke", action(func(id bridge.GroupID, asked api.Revocation, act audit.Record) (api.Outcome, error) {
		if err := checkReason(asked.Reason); err != nil {
			return api.Outcome{}, err
		}
		return r.revoke(id, asked, act)
	}))
	routes.Handle("POST /api/v1/talkgroups/{id}/acknowledge", action(func(id bridge.GroupID, asked api.Acknowledgement, act audit.Record) (api.Outcome, error) {
		if err := checkReason(asked.Reason); err != nil {
			return api.Outcome{}, err
		}
		return r.dispatch.acknowledge(id, asked, act)
	}))
	routes.Handle("POST /api/v1/patches", action(func(_ bridge.GroupID, asked api.Patch, act audit.Record) (api.Outcome, error) {
		return r.patch(asked.TalkGroups, act)
	}))
	routes.Handle("DELETE /api/v1/patches/{id}", action(func(id bridge.GroupID, _ struct{}, act audit.Record) (api.Outcome, error) {
		return r.unpatch(id, act)
	}))
	routes.HandleFunc("GET /api/v1/events", func(w http.ResponseWriter, request *http.Request) {
		if err := r.dispatch.events.Serve(w, request, r.dispatch.latchedEvents); err != nil {
			reply(w, http.StatusServiceUnavailable, api.Error{Message: err.Error()})
		}
	})
}

func checkReason(reason string) error {
	if len(reason) > api.MaxReason {
		return refuse(http.StatusBadRequest, "reason: it has %d bytes; use at most %d", len(reason), api.MaxReason)
	}
	return nil
}

// action gives do the talk group of the path, if it has one, the body, and the start of an audit record.
func action[Body any](do func(id bridge.GroupID, asked Body, act audit.Record) (api.Outcome, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		var outcome api.Outcome
		id, asked, err := readRequest[Body](w, request)
		if err == nil {
			outcome, err = do(id, asked, audit.Record{By: administrator, From: request.RemoteAddr})
		}
		if err == nil {
			reply(w, http.StatusOK, outcome)
			return
		}
		refused := refusal{status: http.StatusInternalServerError}
		errors.As(err, &refused)
		reply(w, refused.status, api.Error{Message: err.Error()})
	})
}

// readRequest refuses unknown fields, since a misspelt "source" would otherwise select every talker.
func readRequest[Body any](w http.ResponseWriter, request *http.Request) (id bridge.GroupID, body Body, err error) {
	if text := request.PathValue("id"); text != "" {
		number, err := strconv.ParseUint(text, 10, 32)
		if id = bridge.GroupID(number); err != nil {
			return 0, body, refuse(http.StatusBadRequest, "%.40q is not the id of a talk group", text)
		}
	}
	decoder := json.NewDecoder(http.MaxBytesReader(w, request.Body, maxRequestBody))
	decoder.DisallowUnknownFields()
	if err = decoder.Decode(&body); err == nil && decoder.More() {
		err = errors.New("more follows its object")
	}
	var wrongType *json.UnmarshalTypeError
	switch {
	case err == nil, errors.Is(err, io.EOF):
		return id, body, nil
	case errors.As(err, new(*http.MaxBytesError)):
		return id, body, refuse(http.StatusRequestEntityTooLarge, "the body is longer than %d bytes", maxRequestBody)
	case errors.As(err, &wrongType) && wrongType.Field != "":
		return id, body, refuse(http.StatusBadRequest, "%s: it cannot be this %s", strings.TrimPrefix(wrongType.Field, "Selection."), wrongType.Value)
	default:
		return id, body, refuse(http.StatusBadRequest, "the body is not the JSON object that this route takes: %s", strings.TrimPrefix(err.Error(), "json: "))
	}
}
