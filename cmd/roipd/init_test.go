package main

import (
	"bytes"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/configs/first"
	"github.com/roipd/roipd/rack/api"
)

func initSite(t *testing.T, flags ...string) (*testSite, first.Welcome) {
	t.Helper()
	site := &testSite{tb: t, path: filepath.Join(t.TempDir(), "roipd.yaml"), ports: map[string]int{}}
	flags = append(flags, "-c", site.path, "--http", site.expand("$http"), "--dmr", site.expand("$dmr"), "--json")
	return site, jsonLines[first.Welcome](t, roipd(t, append([]string{"init"}, flags...)...))[0]
}

func TestAFirstConfigCarriesACall(t *testing.T) {
	t.Parallel()
	site, welcome := initSite(t)
	text := readFile(t, site.path)
	if info, err := os.Stat(site.path); err != nil || info.Mode().Perm() != 0o600 || bytes.Contains(text, []byte(welcome.Password)) {
		t.Errorf("its secrets are not kept: %v, %v", info.Mode(), err)
	}
	wantRefusal(t, statusFailure, "is there already", "init", "-c", site.path)
	if !bytes.Equal(readFile(t, site.path), text) {
		t.Error("a second init changed the file")
	}
	site.run(rackLaunch{})
	client, err := api.Client{URL: welcome.Console}.LogIn(t.Context(), welcome.Account, welcome.Password)
	check(t, err)
	roipd(t, "replay", speech(t, 18).file(t), "--to", welcome.Repeaters, "--password", welcome.RepeaterPassword, "--tg", "1", "--source", "9900301")
	eventually(t, "the call's record", func() bool {
		page, err := client.Calls(t.Context(), api.Search{Radio: 9900301, TalkGroup: 1})
		return err == nil && len(page.Calls) == 1
	})

	examples := regexp.MustCompile(`(?m)# ( *- \{|(rtp|webhooks|tls):)`).ReplaceAll(text, []byte("$1"))
	if all, err := configs.Parse(site.path, examples); err != nil || len(all.Racks[0].Modules) != 3 || len(all.Webhooks) != 1 {
		t.Errorf("with its examples switched on: %v", err)
	}
}

func TestAFirstConfigForANetworkHasACertificateAndItsOwnSecrets(t *testing.T) {
	t.Parallel()
	site, welcome := initSite(t, "--address", "192.0.2.10", "--rack", "007")
	loaded, err := configs.Load(site.path)
	check(t, err)
	var certificate tls.Certificate
	certificate, err = loaded.Racks[0].TLS.Load()
	check(t, err)
	trusted := x509.NewCertPool()
	trusted.AddCert(certificate.Leaf)
	_, err = certificate.Leaf.Verify(x509.VerifyOptions{DNSName: "192.0.2.10", Roots: trusted})
	if check(t, err); fmt.Sprintf("%X", sha256.Sum256(certificate.Leaf.Raw)) != strings.ReplaceAll(welcome.Fingerprint, ":", "") ||
		!strings.HasPrefix(welcome.Console, "https://192.0.2.10:") || loaded.Racks[0].Name != "007" {
		t.Errorf("%+v", welcome)
	}
	other, second := initSite(t)
	if second.Password == welcome.Password || second.RepeaterPassword == welcome.RepeaterPassword ||
		bytes.Contains(readFile(t, other.path), []byte(loaded.ClusterKey.Reveal())) {
		t.Error("two sites share a secret")
	}

	key := writeFile(t, "key.pem", []byte("somebody's"))
	wantRefusal(t, statusFailure, "key.pem is there already", "init", "--address", "192.0.2.10", "-c", filepath.Join(filepath.Dir(key), "roipd.yaml"))
	if left, _ := os.ReadDir(filepath.Dir(key)); len(left) != 1 || string(readFile(t, key)) != "somebody's" {
		t.Errorf("a refused init left %v", left)
	}
	for flag, text := range map[string]string{"--address=0.0.0.0": "own IP address", "--rack=a: b": "not a valid name", "--http=65536": "from 1 to 65535"} {
		wantRefusal(t, statusWrongCall, text, "init", "-c", filepath.Join(t.TempDir(), "x.yaml"), flag)
	}
}
