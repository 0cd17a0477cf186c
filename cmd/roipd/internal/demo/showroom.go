package demo

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"

	"github.com/roipd/roipd/rack"
	"github.com/roipd/roipd/rack/api"
)

// A Showroom says where to look at a running site.
type Showroom struct {
	URL      string   `json:"url"`
	Accounts []string `json:"accounts"`
	Password string   `json:"password"`
	Metrics  []string `json:"metrics"`
	// Config is that of the rack at URL.
	Config string `json:"config"`
}

func (s Showroom) String() string {
	return fmt.Sprintf("Two racks are running on loopback, until Ctrl-C.\n\n  console   %s\n  accounts  %s\n  password  %s\n  metrics   %s\n  config    %s",
		s.URL, strings.Join(s.Accounts, ", "), s.Password, strings.Join(s.Metrics, " "), s.Config)
}

// Serve keeps two racks busy until ctx is done, and then removes their files. Port zero picks a free one.
func Serve(ctx context.Context, port uint16, log *slog.Logger, ready func(Showroom)) error {
	folder, err := os.MkdirTemp("", "roipd-demo")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder) //nolint:errcheck // it is in the temporary folder
	room, names := Showroom{Password: strings.ToLower(rand.Text()[:12])}, []string{"north", "south"}
	site := newShowSite(port, room.Password)
	written, err := site.write(folder, names)
	if err != nil {
		return err
	}
	for i, name := range names {
		r, err := rack.Start(written[i], rack.Options{Name: name, Log: log.With("rack", name), Version: "demo"})
		if err != nil {
			return err
		}
		defer r.Close()
		room.Metrics = append(room.Metrics, fmt.Sprintf("http://%s/metrics", site.address(name)))
	}
	operator, err := rack.Local(&written[0].Racks[0])
	if err == nil {
		_, err = operator.Import(ctx, []byte(showRadios), api.ImportOptions{})
	}
	if err != nil {
		return err
	}
	cast := &cast{site: site, folder: folder, log: log}
	defer cast.close()
	if err := cast.assemble(ctx); err != nil {
		return err
	}
	for _, account := range written[0].Accounts {
		room.Accounts = append(room.Accounts, string(account.Name))
	}
	room.URL = fmt.Sprintf("http://%s/", site.address("north"))
	room.Config, _ = written[0].Source()
	ready(room)
	var playing sync.WaitGroup
	for _, scene := range cast.scenes {
		playing.Go(func() { scene(ctx) })
	}
	playing.Wait()
	return nil
}
