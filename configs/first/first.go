// Package first writes a site's first config, with fresh secrets.
package first

import (
	"bytes"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"text/template"
	"time"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/password"
)

//go:embed site.yaml.tmpl
var siteTemplate string

// repeaterPasswordLength is 80 bits, and short enough for the field of any programming software.
const repeaterPasswordLength = 16

// Options are what differs between sites.
type Options struct {
	Rack      configs.Name
	Address   netip.Addr
	HTTP, DMR uint16
	Data      string
}

// Welcome is what the owner of a new site has to know.
type Welcome struct {
	File    string `json:"file"`
	Console string `json:"console"`
	// Fingerprint is the SHA-256 of the certificate, if one was made.
	Fingerprint string `json:"fingerprint,omitempty"`
	Account     string `json:"account"`
	// Password is kept nowhere.
	Password         string `json:"password"`
	Repeaters        string `json:"repeaters"`
	RepeaterPassword string `json:"repeater_password"`
}

type values struct {
	Options
	ClusterKey, RepeaterPassword, AdminHash string
	Certificate, Key                        string
}

type file struct {
	path string
	data []byte
}

// Write replaces no file, and leaves none if it fails. A rack that other hosts can reach gets a certificate too, so
// that its password does not cross the network in the clear.
func Write(path string, options Options) (Welcome, error) {
	welcome := Welcome{
		File: path, Account: "admin", Password: rand.Text(), RepeaterPassword: rand.Text()[:repeaterPasswordLength],
		Repeaters: netip.AddrPortFrom(options.Address, options.DMR).String(),
	}
	v := values{Options: options, ClusterKey: rand.Text() + rand.Text(), RepeaterPassword: welcome.RepeaterPassword, AdminHash: password.Hash(welcome.Password)}
	scheme, folder := "http://", filepath.Dir(path)
	var beside []file
	if !options.Address.IsLoopback() {
		c, err := selfSign(string(options.Rack), options.Address, time.Now())
		if err != nil {
			return Welcome{}, err
		}
		scheme, welcome.Fingerprint, v.Certificate, v.Key = "https://", c.fingerprint, "cert.pem", "key.pem"
		beside = []file{{filepath.Join(folder, v.Certificate), c.certificate}, {filepath.Join(folder, v.Key), c.key}}
	}
	welcome.Console = scheme + netip.AddrPortFrom(options.Address, options.HTTP).String() + "/"
	text, err := render(v)
	if err == nil {
		_, err = configs.Parse(path, text)
	}
	if err == nil {
		err = createAll(append([]file{{path, text}}, beside...))
	}
	if err != nil {
		return Welcome{}, err
	}
	return welcome, nil
}

func render(v values) ([]byte, error) {
	quote := func(value any) string { return strconv.Quote(fmt.Sprint(value)) }
	var text bytes.Buffer
	err := template.Must(template.New("").Funcs(template.FuncMap{"quote": quote}).Parse(siteTemplate)).Execute(&text, v)
	return text.Bytes(), err
}

func createAll(files []file) error {
	for i, f := range files {
		if err := create(f); err != nil {
			for _, made := range files[:i] {
				_ = os.Remove(made.path) // the first error says more
			}
			return err
		}
	}
	return nil
}

func create(f file) error {
	out, err := os.OpenFile(f.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s is there already, and is left as it is; move it away, or choose another folder", f.path)
	} else if err != nil {
		return err
	}
	_, err = out.Write(f.data)
	if err = errors.Join(err, giveToFolderOwner(out), out.Sync(), out.Close()); err != nil {
		_ = os.Remove(f.path) // the first error says more
	}
	return err
}
