package scope

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/rogpeppe/go-internal/diff"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/edit"
)

const standInPrefix = "[secret "

// Secrets swaps the secrets of a config for stand-ins, which say only whether two are the same.
type Secrets struct {
	// Key keeps a stand-in from being tried against guesses.
	Key []byte
}

var environmentReference = regexp.MustCompile(`^\$\{\w+\}$`)

func isReference(text string) bool {
	return strings.HasPrefix(text, "file:") || environmentReference.MatchString(text)
}

func (s Secrets) standIn(secret string) string {
	mac := hmac.New(sha256.New, s.Key)
	mac.Write([]byte(secret))
	return fmt.Sprintf("%s%x]", standInPrefix, mac.Sum(nil)[:6])
}

// mapSecrets returns v with each secret that is written out replaced.
func mapSecrets(v *edit.Value, keys []configs.Key, replace func(*edit.Value) *edit.Value) *edit.Value {
	for _, key := range keys {
		held := v.Get(key.Name)
		if held == nil || key.Kind != "secret" && key.Kind != "keys" {
			continue
		}
		items := held.Items()
		for i, item := range items {
			if key.Kind == "keys" {
				items[i] = mapSecrets(item, key.Keys, replace)
			} else if !isReference(item.String()) {
				items[i] = replace(item)
			}
		}
		if key.IsList || len(items) != 1 {
			v = v.With(key.Name, edit.List(items...))
		} else {
			v = v.With(key.Name, items[0])
		}
	}
	return v
}

// Hide returns a site with stand-ins.
func (s Secrets) Hide(site *edit.Value) *edit.Value {
	return mapSecrets(site, configs.Keys(), func(secret *edit.Value) *edit.Value { return edit.Text(s.standIn(secret.String())) })
}

// Restore undoes Hide in an entry of a list, with the secrets of site. It does so only where a secret belongs.
func (s Secrets) Restore(list string, entry, site *edit.Value) *edit.Value {
	known, keys := map[string]*edit.Value{}, configs.Keys()
	mapSecrets(site, keys, func(secret *edit.Value) *edit.Value {
		known[s.standIn(secret.String())] = secret
		return secret
	})
	under := func(name string) []configs.Key {
		if i := slices.IndexFunc(keys, func(key configs.Key) bool { return key.Name == name }); i >= 0 {
			return keys[i].Keys
		}
		return nil
	}
	if list == "modules" {
		keys = under("racks")
	}
	return mapSecrets(entry, under(list), func(given *edit.Value) *edit.Value {
		if secret := known[given.String()]; secret != nil {
			return secret
		}
		return given
	})
}

// HasStandIn finds one that Restore did not know, which must not become the secret itself.
func HasStandIn(entry *edit.Value) bool {
	text, _ := entry.MarshalJSON() // it never fails
	return bytes.Contains(text, []byte(`"`+standInPrefix))
}

// secretComment finds an old secret that was commented out.
var secretComment = regexp.MustCompile(`(#.*?(?:password|key|hash|digest|secret|token|url)\w*:).*`)

func (s Secrets) cover(text []byte) []byte {
	site, err := edit.Read(text)
	if err != nil {
		return []byte("(a file whose secrets cannot be told from the rest)\n")
	}
	words := map[*edit.Value]string{}
	mapSecrets(site, configs.Keys(), func(secret *edit.Value) *edit.Value {
		words[secret] = s.standIn(secret.String())
		return secret
	})
	return secretComment.ReplaceAll(edit.Cover(text, words), []byte("$1 ..."))
}

// Diff compares two texts of a config. The lines around a change may be another agency's, and can be left out.
func (s Secrets) Diff(before, after []byte, withContext bool) string {
	var shown strings.Builder
	for i, line := range slices.Collect(strings.Lines(string(diff.Diff("", s.cover(before), "", s.cover(after))))) {
		if i >= 3 && (withContext || line[0] != ' ') { // after the headers
			shown.WriteString(line)
		}
	}
	return shown.String()
}
