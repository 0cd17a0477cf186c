//go:build interop

package rtp

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"log/slog"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
)

// A rack would take a quarter of an hour to come to a roll-over.
func TestInteropFFmpegPlaysOurSRTPThroughARollOver(t *testing.T) {
	key, _ := ParseKey(keyText)
	player := netip.MustParseAddrPort("127.0.0.1:11990") // below the ports that the system and other tests choose
	options := Options{Listen: netip.MustParseAddrPort("127.0.0.1:0"), Send: []*link.Remote{link.FixedRemote(player)}, SRTP: key}
	g := bridgetest.NewGroup(t, bridge.Settings{})
	member := g.Join(bridge.MemberOptions{NoCatchUp: true})
	e, err := Open(options, member, link.NewMonitor(slog.New(slog.DiscardHandler)))
	if err != nil {
		t.Fatal(err)
	}
	defer e.Close()
	e.sender.sequence = 65520
	member.Listen(e.Sink(), time.Now())

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	sdp, _ := Describe(options, "test", player.String())
	var heard bytes.Buffer
	ffmpeg := exec.CommandContext(ctx, "ffmpeg", strings.Fields(
		"-v debug -protocol_whitelist pipe,udp,rtp -localaddr 127.0.0.1 -listen_timeout 30 -f sdp -i pipe: -frames:a 40 -c copy -f mulaw pipe:")...)
	ffmpeg.Stdin, ffmpeg.Stdout = strings.NewReader(sdp), &heard
	log, _ := ffmpeg.StderrPipe() // it is not set yet
	if err := ffmpeg.Start(); err != nil {
		t.Fatal(err)
	}
	for lines := bufio.NewScanner(log); lines.Scan() && !strings.Contains(lines.Text(), "setting jitter buffer size"); {
		t.Log(lines.Text())
	}
	said := bridgetest.Numbered(1, 50)
	bridgetest.Say(g.Join(bridge.MemberOptions{}).Talk(bridge.CallInfo{}, bridge.TalkOptions{Format: codec.PCMU, Timeout: time.Minute}, time.Now()), said)
	rest, _ := io.ReadAll(log) // Wait reports a failure
	if err := ffmpeg.Wait(); err != nil || !bytes.Equal(heard.Bytes(), bytes.Join(said[:40], nil)) {
		t.Errorf("ffmpeg played %d bytes that are not those said: %v\n%s", heard.Len(), err, rest)
	}
}
