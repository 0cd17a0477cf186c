package httpapi

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"sync"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/locate"
	"github.com/roipd/roipd/rack/internal/plan"
	"github.com/roipd/roipd/rack/internal/store"
)

// localAddress tells the commands on this server how the rack is reached, since its file may say otherwise by now.
type localAddress struct {
	job *store.Job

	mu     sync.Mutex
	record locate.Record
}

func (a *localAddress) open(saver *store.Saver, folder string, record locate.Record) {
	a.record = record
	a.job = saver.Job("its address", 0, func() error {
		a.mu.Lock()
		record := a.record
		a.mu.Unlock()
		return locate.Save(folder, record)
	})
}

func (a *localAddress) set(http netip.AddrPort, certificate string) {
	a.mu.Lock()
	isSame := a.record.HTTP == http && a.record.Certificate == certificate && http.IsValid()
	a.record.HTTP, a.record.Certificate = http, certificate
	a.mu.Unlock()
	if !isSame {
		_ = a.job.Now() // it is tried again
	}
}

// Local returns a client for a rack that runs on this server, with the token from its data folder.
func Local(config *configs.Rack) (api.Client, error) {
	record := locate.Load(plan.StateFolder(config))
	if !record.HTTP.IsValid() {
		record = locate.Record{HTTP: plan.HTTPAddress(config), Certificate: config.TLS.Certificate}
	}
	return localClient(locate.Found{Record: record, Name: string(config.Name), Folder: plan.StateFolder(config)})
}

// StartedFrom returns clients for the racks on this server that were started from a config file, which may be broken or
// gone by now. Unless name is empty, only the rack of that name counts.
func StartedFrom(path, name string) (clients []api.Client) {
	isListed := map[string]bool{} // a rack whose data has moved has left a folder behind
	for _, found := range locate.Find(path) {
		if client, err := localClient(found); err == nil && found.HTTP.IsValid() && (name == "" || name == found.Name) && !isListed[found.Name] {
			clients, isListed[found.Name] = append(clients, client), true
		}
	}
	return clients
}

func localClient(found locate.Found) (api.Client, error) {
	token, err := readToken(found.Folder)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = fmt.Errorf("rack %s has never run on this server, or cannot write its data folder: there is no %s", found.Name, tokenPath(found.Folder))
	case errors.Is(err, fs.ErrPermission):
		err = fmt.Errorf("%w; run this as the user that the rack runs as, or as root", err)
	}
	address := found.HTTP
	if address.Addr().IsUnspecified() {
		address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), address.Port())
	}
	client := api.Client{URL: "http://" + address.String(), Token: token}
	if found.Certificate != "" {
		client.URL, client.TLS = "https://"+address.String(), trustOnly(found.Certificate)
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
