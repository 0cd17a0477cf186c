package configs

import (
	"fmt"
	"slices"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/internal/direct"
)

// SiteMessages is the keys of a site that concern radios' messages.
type SiteMessages struct {
	Messages Messages `yaml:"messages"` // texts, positions and signalling
}

// Messages says how the site sends and passes on what is not voice.
type Messages struct {
	ID           bridge.RadioID `yaml:"id" default:"9999999" range:"1 16776415"`                          // the radio ID that the site sends from and answers to. Set it as the radios' server for texts, registration and positions
	Form         string         `yaml:"form" default:"motorola" oneof:"motorola standard anytone hytera"` // of a text to a talk group, or to a radio that has never sent one
	AllowInhibit []Name         `yaml:"allow_inhibit"`                                                    // the modules between which inhibit, uninhibit, remote monitor and makers' unknown commands may pass
}

// allMessages stands for every kind in a webhook's list.
const allMessages = "all"

// Wants reports whether the webhook is told of messages of that kind.
func (w *Webhook) Wants(kind string) bool {
	kinds := w.kinds()
	return slices.Contains(kinds, kind) || slices.Contains(kinds, allMessages)
}

// kinds are kept as one text, so that a Webhook can be compared as in the first release.
func (w *Webhook) kinds() []string { return strings.Fields(strings.ReplaceAll(w.Messages, ",", " ")) }

func (v *validator) checkMessages() {
	messages := &v.site.Messages
	for i, name := range messages.AllowInhibit {
		hasIt := func(r Rack) bool {
			return slices.ContainsFunc(r.Modules, func(m Module) bool { return m.Name == name })
		}
		if !slices.ContainsFunc(v.site.Racks, hasIt) {
			v.fail(fmt.Sprintf("allow_inhibit: no module is named %q", name), "name the modules at both ends", &messages.AllowInhibit[i])
		}
	}
	for i := range v.site.Units {
		if u := &v.site.Units[i]; u.ID == messages.ID && v.isGiven(&messages.ID) {
			v.fail(fmt.Sprintf("id: unit %s has %d too", u.Name, u.ID), "give the site an ID of its own", &messages.ID)
		}
	}
	for i := range v.site.Webhooks {
		w := &v.site.Webhooks[i]
		for _, kind := range w.kinds() {
			if kind != allMessages && !slices.Contains(direct.Stored, direct.Kind(kind)) {
				v.fail(fmt.Sprintf("messages: %q is no kind of message", kind), fmt.Sprintf("use all, or some of %s", direct.Stored), &w.Messages)
			}
		}
	}
}
