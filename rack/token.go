package rack

import (
	"bytes"
	"crypto/rand"
	"crypto/tls"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/store"
)

const (
	tokenPrefix = "roipd1_" // the version of the format
	minToken    = 16
)

// stateFolder has the rack's name in it, since racks that share a server may share a data folder.
func stateFolder(config *configs.Rack) string { return filepath.Join(config.Data, string(config.Name)) }

func tokenPath(config *configs.Rack) string { return filepath.Join(stateFolder(config), "token") }

func readToken(config *configs.Rack) (string, error) {
	data, err := os.ReadFile(tokenPath(config))
	token := strings.TrimSpace(string(data))
	if err == nil && len(token) < minToken {
		return "", fmt.Errorf("%s: the token is too short; remove the file and restart the rack to get a new one", tokenPath(config))
	}
	return token, err
}

// openToken makes the token if there is none.
func openToken(config *configs.Rack) (string, error) {
	token, err := readToken(config)
	if errors.Is(err, fs.ErrNotExist) {
		token = tokenPrefix + rand.Text() + rand.Text()
		err = store.Write(tokenPath(config), []byte(token+"\n"))
	} else if err == nil {
		err = os.Chmod(tokenPath(config), 0o600)
	}
	if err != nil {
		return "", err
	}
	return token, nil
}

// Local returns a client for a rack that runs on this server, with the token from its data folder.
func Local(config *configs.Rack) (api.Client, error) {
	token, err := readToken(config)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = fmt.Errorf("rack %s has never run on this server: there is no %s", config.Name, tokenPath(config))
	case errors.Is(err, fs.ErrPermission):
		err = fmt.Errorf("%w; run this as the user that the rack runs as, or as root", err)
	}
	address := httpAddress(config)
	if address.Addr().IsUnspecified() {
		address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), address.Port())
	}
	client := api.Client{URL: "http://" + address.String(), Token: token}
	if config.TLS.IsSet() {
		client.URL, client.TLS = "https://"+address.String(), trustOnly(config.TLS.Certificate)
	}
	return client, err
}

// trustOnly accepts the certificate in a file, whatever names and dates it has.
func trustOnly(path string) *tls.Config {
	return &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(state tls.ConnectionState) error {
		rest, err := os.ReadFile(path)
		for err == nil {
			var block *pem.Block
			if block, rest = pem.Decode(rest); block == nil {
				err = fmt.Errorf("the server's certificate is not the one in %s", path)
			} else if bytes.Equal(block.Bytes, state.PeerCertificates[0].Raw) {
				break
			}
		}
		return err
	}}
}
