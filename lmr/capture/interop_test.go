//go:build interop

package capture

import (
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"testing"
)

func TestInteropEditcap(t *testing.T) {
	original := pcapFile(le, false, linkRaw, ipv4("one"), ipv6(17, udp("two")), ipv4("a longer third, to be cut by the snap length"))
	want, _, _ := readAll(original)
	in, out := filepath.Join(t.TempDir(), "in"), filepath.Join(t.TempDir(), "out")
	if err := os.WriteFile(in, original, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, format := range []string{"pcap", "nsecpcap", "pcapng"} {
		if text, err := exec.Command("editcap", "-F", format, "-s", "60", "-a", "1:note", in, out).CombinedOutput(); err != nil {
			t.Fatalf("editcap: %v\n%s", err, text)
		}
		file, err := os.ReadFile(out)
		if err != nil {
			t.Fatal(err)
		}
		got, counts, err := readAll(file)
		if err != nil || !reflect.DeepEqual(got, want[:2]) || counts.Snapped != 1 {
			t.Errorf("%s: %+v, %+v, %v", format, got, counts, err)
		}
	}
}
