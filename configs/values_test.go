package configs

import (
	"strings"
	"testing"
)

func TestANameIsLimitedInLettersNotBytes(t *testing.T) {
	for text, isValid := range map[string]bool{
		strings.Repeat("ł", 63): true, strings.Repeat("a", 63): true, strings.Repeat("a", 64): false, "": false, "-a": false,
	} {
		if err := new(Name).UnmarshalText([]byte(text)); (err == nil) != isValid {
			t.Errorf("%q: %v", text, err)
		}
	}
}
