package httpapi

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/roipd/roipd/rack/internal/store"
)

const (
	tokenPrefix = "roipd1_" // the version of the format
	minToken    = 16
)

func tokenPath(folder string) string { return filepath.Join(folder, "token") }

func readToken(folder string) (string, error) {
	data, err := os.ReadFile(tokenPath(folder))
	token := strings.TrimSpace(string(data))
	if err == nil && len(token) < minToken {
		return "", fmt.Errorf("%s: the token is too short; remove the file and restart the rack to get a new one", tokenPath(folder))
	}
	return token, err
}

// rackToken matches nothing until it has been opened.
type rackToken struct {
	digest atomic.Pointer[[sha256.Size]byte]
}

// open makes the token if there is none.
func (t *rackToken) open(folder string) error {
	token, err := readToken(folder)
	if errors.Is(err, fs.ErrNotExist) {
		token = tokenPrefix + rand.Text() + rand.Text()
		err = store.Write(tokenPath(folder), []byte(token+"\n"))
	} else if info, missing := os.Stat(tokenPath(folder)); err == nil && missing == nil && info.Mode().Perm()&0o077 != 0 {
		err = os.Chmod(tokenPath(folder), 0o600)
	}
	if err == nil {
		t.digest.Store(new(sha256.Sum256([]byte(token))))
	}
	return err
}

func (t *rackToken) matches(text string) bool {
	given, wanted := sha256.Sum256([]byte(text)), t.digest.Load()
	return wanted != nil && subtle.ConstantTimeCompare(given[:], wanted[:]) == 1
}
