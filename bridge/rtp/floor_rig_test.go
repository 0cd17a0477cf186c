package rtp

import (
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/rtp"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/internal/bridgetest"
	"github.com/roipd/roipd/bridge/internal/mcpt"
	"github.com/roipd/roipd/bridge/link"
)

var (
	earAddr      = netip.MustParseAddrPort("127.0.0.1:6000")
	otherEarAddr = netip.MustParseAddrPort("127.0.0.1:6002")
)

// A floorRig is an entry at rackAddr that sends to two ears, on a network with no delay.
type floorRig struct {
	*node
	net *network
}

func newFloorRig(t *testing.T, options Options, settings bridge.Settings) *floorRig {
	n, g := newNetwork(t, 0), bridgetest.NewGroup(t, settings)
	options.Send = []*link.Remote{link.FixedRemote(earAddr), link.FixedRemote(otherEarAddr)}
	member := g.Join(bridge.MemberOptions{NoCatchUp: true, MayAnnounce: true, Acknowledgers: len(options.Send)})
	media, control := socket{n, rackAddr}, socket{n, nextPort(rackAddr)}
	e := newEndpoint(options, member, link.NewMonitor(slog.New(slog.DiscardHandler)), wiring{media, control, link.NewAlarm}, time.Now())
	t.Cleanup(e.Close)
	n.mu.Lock()
	n.ports[media.address] = inlet{Endpoint: e, reply: media}.receive
	n.ports[control.address] = inlet{Endpoint: e, reply: control, controlOnly: true}.receive
	n.mu.Unlock()
	member.Listen(e.Sink(), time.Now())
	heard, talker := bridgetest.Record(t, g, bridge.MemberOptions{NoCatchUp: true, MayAnnounce: true}, bridge.Output{Format: e.options.Format, Frames: 1})
	return &floorRig{&node{e, g, talker, heard}, n}
}

func (r *floorRig) wantDropped(reason link.Reason, want uint64) {
	r.net.t.Helper()
	synctest.Wait()
	if got := r.monitor.Dropped(reason); got != want {
		r.net.t.Errorf("%d dropped as %s, want %d", got, reason, want)
	}
}

// A console is a floor client that is not roipd's.
type console struct {
	*stock
	read int
}

func (r *floorRig) consoleAt(address netip.AddrPort, id uint32) *console {
	return &console{stock: &stock{socket{r.net, address}, rtp.Header{Version: 2, SSRC: id}}}
}

// console has id as its SSRC and radio ID.
func (r *floorRig) console(id uint16) *console {
	return r.consoleAt(netip.AddrPortFrom(rackAddr.Addr(), 7000+2*id), uint32(id))
}

func (r *floorRig) ear(destination netip.AddrPort) *console {
	return r.consoleAt(nextPort(destination), 99)
}

func (c *console) tell(m *mcpt.Message) *console {
	m.Sender = c.SSRC
	c.Send(m.Append(nil), nextPort(rackAddr))
	synctest.Wait()
	return c
}

func (c *console) request(indicator mcpt.Indicator) *console {
	return c.tell(&mcpt.Message{Kind: mcpt.Request, Has: mcpt.HasUser | mcpt.HasIndicator, User: mcpt.URI(bridge.RadioID(c.SSRC)), Indicator: indicator})
}

func (c *console) release() *console { return c.tell(&mcpt.Message{Kind: mcpt.Release}) }

// news returns the floor messages that have come since it was last called.
func (c *console) news() (messages []mcpt.Message) {
	c.t.Helper()
	synctest.Wait()
	all := c.to(c.address)
	for _, d := range all[c.read:] {
		if mcpt.Is(d.data) {
			some, err := mcpt.Parse(d.data)
			if err != nil {
				c.t.Fatal(err)
			}
			messages = append(messages, some...)
		}
	}
	c.read = len(all)
	return messages
}

// want wants the news to be of just these kinds, and returns the last.
func (c *console) want(kinds ...mcpt.Kind) (last mcpt.Message) {
	c.t.Helper()
	var got []mcpt.Kind
	for _, last = range c.news() {
		got = append(got, last.Kind)
	}
	if !slices.Equal(got, kinds) {
		c.t.Fatalf("%s got messages of the kinds %v, want %v", c.address, got, kinds)
	}
	return last
}

func (c *console) wantReason(kind mcpt.Kind, want reason) {
	c.t.Helper()
	if m := c.want(kind); m.Cause != want.cause || m.Text != want.text || m.Text == "" {
		c.t.Errorf("cause %d, %q; want %+v", m.Cause, m.Text, want)
	}
}

func times(count int, kind mcpt.Kind) []mcpt.Kind { return slices.Repeat([]mcpt.Kind{kind}, count) }
