package dv3000

import (
	"net"
	"path/filepath"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/dv3000/dv3000test"
)

// openReal opens a pool on a real port, and waits for a line in its log.
func openReal(t *testing.T, device Device, logged string) (*Pool, *journal) {
	j, log := newJournal()
	p := Open([]Device{device}, noVocoder, log)
	t.Cleanup(p.Close)
	j.await(t, logged)
	return p, j
}

func (j *journal) await(t *testing.T, text string) {
	t.Helper()
	for j.count(text) == 0 {
		await(t, j.written)
	}
}

func talkBothWays(t *testing.T, p *Pool) {
	for range 2 {
		encoder, decoder := openCall(t, p, codec.L16, codec.AMBE, 0), openCall(t, p, codec.AMBE, codec.L16, 0)
		for n := range byte(20) {
			// Line ends and flow-control characters are among these, and must pass untouched.
			encoder.expect(n, byChip, n)
			decoder.expect(n, byChip, n)
		}
		encoder.Close()
		decoder.Close()
	}
}

func TestAMBEServer(t *testing.T) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	go (&dv3000test.Chip{Engine: byChip}).ServeUDP(conn)
	p, _ := openReal(t, Device{Server: conn.LocalAddr().String()}, "is up")
	talkBothWays(t, p)
}

func TestMissingDeviceIsLoggedWithTheCure(t *testing.T) {
	p, _ := openReal(t, Device{Serial: filepath.Join(t.TempDir(), "ttyUSB0")}, "plug the device in")
	if _, err := p.Convert(codec.AMBE, codec.PCMU, 0, nil); err == nil {
		t.Error("got a channel")
	}
	openReal(t, Device{}, "either a serial port or a server")
}
