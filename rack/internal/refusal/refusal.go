// Package refusal gives an error the HTTP status under which the API reports it.
package refusal

import (
	"fmt"
	"net/http"

	"github.com/roipd/roipd/bridge"
)

// An Error is a request that is turned down.
type Error struct {
	error
	Status int
	// IsAudited marks an attempt on what is not the caller's.
	IsAudited bool
}

func (e Error) Unwrap() error { return e.error }

// New formats as fmt.Errorf does.
func New(status int, format string, args ...any) error {
	return Error{error: fmt.Errorf(format, args...), Status: status}
}

// Forbid is New for the wrong role or the wrong agency.
func Forbid(status int, format string, args ...any) error {
	return Error{fmt.Errorf(format, args...), status, true}
}

// UnknownGroup is also the answer for another agency's talk group.
func UnknownGroup(id bridge.GroupID) error {
	return New(http.StatusNotFound, "the site has no talk group %d; roipd status lists them", id)
}
