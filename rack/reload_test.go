package rack

import (
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/internal/sockets/memory"
)

// BenchmarkReload renames one of 3,000 talk groups.
func BenchmarkReload(b *testing.B) {
	var groups strings.Builder
	for id := 2; id <= 3000; id++ {
		fmt.Fprintf(&groups, "  - {id: %d, radio: [{modules: hill}]}\n", id)
	}
	path, edits := filepath.Join(b.TempDir(), "site.yaml"), 0
	edit := func() {
		edits++
		text := fmt.Appendf(nil, `version: 1
racks: [{name: north, modules: [{name: hill, type: dmr-master, listen: 62031, password: pw}]}]
talkgroups:
  - {id: 1, name: Edit %d}
%s`, edits, &groups)
		if err := os.WriteFile(path, text, 0o600); err != nil {
			b.Fatal(err)
		}
	}
	edit()
	site, err := configs.Load(path)
	if err != nil {
		b.Fatal(err)
	}
	r, err := Start(site, Options{Log: slog.New(slog.DiscardHandler), Network: link.Network{Host: new(memory.Network).Host(netip.MustParseAddr("127.0.0.1"))}})
	if err != nil {
		b.Fatal(err)
	}
	defer r.Close()
	for b.Loop() {
		edit()
		if err := r.Reload(); err != nil {
			b.Fatal(err)
		}
	}
}
