package rfsstest

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/roipd/roipd/internal/sockets"
)

// Kind is the type of a PTT packet.
type Kind byte

// The kinds of packet.
const (
	Request Kind = iota
	Grant
	Progress
	End
	Start
	Mute
	Unmute
	Wait
	Deny
	Heartbeat
	Query
)

// A Packet is one of PTT control.
type Packet struct {
	Kind              Kind
	IsMuted, IsLosing bool
	Options, TSN      byte
	Interval          byte
	// System, Unit and Rank are the PTT word.
	System, Unit uint32
	Rank         byte
	Header       []byte
	Blocks       [][]byte
	// These are set in one that has come.
	SSRC uint32
	At   time.Time
}

func (p Packet) payload() []byte {
	first := []byte{byte(p.Kind), p.Options, p.TSN * 2, p.Interval}
	if p.IsLosing {
		first[2]++
	}
	head, body := []byte{0}, []byte(nil)
	add := func(blockType byte, block []byte) {
		head[0]++
		head, body = append(head, 0x80+blockType, 0, 0, byte(len(block))), append(body, block...)
	}
	add(1, first)
	if p.Kind == Request || p.Kind == Start || p.Kind == Progress {
		add(11, binary.BigEndian.AppendUint64(nil, uint64(p.System)<<32|uint64(p.Unit)<<8|uint64(p.Rank)))
	}
	if p.Header != nil {
		add(5, p.Header)
	}
	for _, block := range p.Blocks {
		add(0, block)
	}
	return append(head, body...)
}

// read takes a sound RTP packet apart.
func read(data []byte) (p Packet) {
	p.SSRC, p.At, data = binary.BigEndian.Uint32(data[8:]), time.Now(), data[12:]
	count := int(data[0] & 0x3F)
	body := data[1+4*count:]
	for header := range slices.Chunk(data[1:1+4*count], 4) {
		block := body[:header[3]]
		switch body = body[len(block):]; header[0] & 0x7F {
		case 0:
			p.Blocks = append(p.Blocks, block)
		case 1:
			p.Kind, p.IsMuted, p.Options, p.TSN, p.Interval = Kind(block[0]&0x7F), block[0] > 0x7F, block[1], block[2]/2, block[3]
		case 5:
			p.Header = block
		case 11:
			word := binary.BigEndian.Uint64(block)
			p.System, p.Unit, p.Rank = uint32(word>>32), uint32(word)>>8, byte(word)
		}
	}
	return p
}

// Blocks makes the voice blocks of 11-byte frames, from the start of a superframe. Their sync is that of clear voice.
func Blocks(frames []byte) (blocks [][]byte) {
	for frame := range slices.Chunk(frames, 11) {
		i := len(blocks) % 18
		block := slices.Concat([]byte{0x62 + byte(i)}, frame, []byte{0, 0})
		switch {
		case i%9 == 8:
			block = append(block, 0, 0, 0)
		case i < 8:
			block[0] = 0xC2 + byte(i)
		case i < 11:
			block[0] = 0xCB + byte(i-9)
		default:
			block = append(append(block, "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80\x00\x00\xAC\xB8\xA4\x9B\xDC\x75"[3*(i-11):][:3]...), 0)
		}
		blocks = append(blocks, block)
	}
	return blocks
}

// Frames joins the voice of packets.
func Frames(packets []Packet) (frames []byte) {
	for _, p := range packets {
		for _, block := range p.Blocks {
			frames = append(frames, block[1:12]...)
		}
	}
	return frames
}

// A Call is a dialog and its RTP session.
type Call struct {
	Peer string

	rfss *RFSS
	id   string
	port sockets.UDP

	mu       sync.Mutex
	far      netip.AddrPort
	from, to string
	sequence uint16
	packets  []Packet
}

func (c *Call) description() string {
	at := netip.MustParseAddrPort(c.port.LocalAddr().String())
	return fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %s.p25dr\r\ns=TIA-P25-GroupCall\r\nc=IN IP4 %s\r\nt=0 0\r\nm=audio %d RTP/AVP 100\r\n"+
		"a=rtpmap:100 X-TIA-P25-IMBE/8000\r\n", c.rfss.options.Name, at.Addr(), at.Port())
}

func (c *Call) connect(m Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.far, _ = netip.ParseAddrPort(find(`c=IN IP4 (\S+)`, m.Text) + ":" + find(`m=audio (\d+)`, m.Text))
}

func (c *Call) setDialog(from, to string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.from, c.to = from, to
}

func (c *Call) take(data []byte) {
	p := read(data)
	c.mu.Lock()
	c.packets = append(c.packets, p)
	c.mu.Unlock()
	c.rfss.mu.Lock()
	requested, heard := c.rfss.habits.Requested, c.rfss.habits.Heard
	c.rfss.mu.Unlock()
	if heard != nil {
		heard(c, p)
	}
	switch {
	case p.Kind == Query:
		c.Send(Packet{Kind: Heartbeat, Interval: 30})
	case p.Kind == Request && requested != nil:
		requested(c, p)
	case p.Kind == Request:
		c.Send(Packet{Kind: Grant, TSN: p.TSN})
	}
}

// Packets returns those of the kinds that have come.
func (c *Call) Packets(kinds ...Kind) []Packet {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.packets), func(p Packet) bool { return !slices.Contains(kinds, p.Kind) })
}

// Send numbers a packet. Its timestamp counts packets, as on one real system.
func (c *Call) Send(p Packet) {
	c.mu.Lock()
	c.sequence++
	n := c.sequence
	c.mu.Unlock()
	c.Forward(append([]byte{0x80, 100, byte(n >> 8), byte(n), 0, 0, byte(n >> 8), byte(n), 0, 0, 0, 1}, p.payload()...))
}

// Forward sends a datagram as it is.
func (c *Call) Forward(datagram []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, _ = c.port.WriteToUDPAddrPort(datagram, c.far) // the test finds out what did not arrive
}

// Speak sends a progress like p for each block, 20 ms apart, and then an end. Only the first has p's header.
func (c *Call) Speak(p Packet, blocks [][]byte) {
	start := time.Now()
	for i, block := range blocks {
		time.Sleep(time.Until(start.Add(time.Duration(i) * 20 * time.Millisecond)))
		p.Kind, p.Blocks = Progress, [][]byte{block}
		c.Send(p)
		p.Header = nil
	}
	c.Send(Packet{Kind: End, TSN: p.TSN})
}

// HangUp returns the answer to its BYE.
func (c *Call) HangUp() Message {
	c.mu.Lock()
	from, to := c.from, c.to
	c.mu.Unlock()
	return c.rfss.ask(c.Peer, c.rfss.request("BYE", "sip:p25dr", c.id, from, to, c.rfss.newToken(), "", ""))
}

// Forget drops the call without a word, as a system does that restarts.
func (c *Call) Forget() { _ = c.port.Close() }
