package quantar

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/internal/lmrtest"
	"github.com/roipd/roipd/lmr/internal/p25ldu"
)

const (
	talkGroup bridge.GroupID = 91

	sabm = "fd3f"
	xid  = "fdbf0103c200000000ff"
)

var (
	routerAddr = netip.MustParseAddrPort("192.0.2.52:11000")
	defaults   = settings{SiteNumber: 2, AnswerAs: aQuantar, SendSABM: true, HangTime: 3 * time.Second}
	speech     = lmrtest.Frames(codec.IMBE, 54)
)

type rig struct {
	*testing.T
	module *module
	group  *lmrtest.Group
	heard  *lmrtest.Recorder
}

func run(t *testing.T, keys settings, test func(r *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, module: keys.Open(lmr.Setup{Env: lmrtest.EnvWith(nil)}).(*module), group: lmrtest.NewGroup(t)}
		r.group.Attach(r.module, lmr.Leg{Address: lmr.Address{TalkGroup: talkGroup}})
		r.heard = r.group.Record(codec.IMBE)
		defer r.module.Close()
		test(r)
	})
}

func (r *rig) wantDrops(want map[link.Reason]uint64) {
	r.Helper()
	if got := lmrtest.Drops(r.module.env.Monitor); !maps.Equal(got, want) {
		r.Errorf("the drops are %v, want %v", got, want)
	}
}

type pipe struct{ net.Conn }

func (pipe) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(routerAddr) }

// A router keeps the messages that it gets.
type router struct {
	net.Conn
	mu       sync.Mutex
	got      []lmrtest.Sent
	isClosed bool
}

// dial returns a router that reads nothing.
func (r *rig) dial() *router {
	ours, theirs := net.Pipe()
	go func() {
		r.module.ServeConn(0, pipe{theirs})
		_ = theirs.Close() // as the rack does
	}()
	return &router{Conn: ours}
}

func (r *rig) connect() *router {
	c := r.dial()
	go func() {
		for {
			data := make([]byte, 100)
			size, err := c.Read(data)
			c.mu.Lock()
			if c.isClosed = err != nil; !c.isClosed {
				c.got = append(c.got, lmrtest.Sent{Data: data[:size], Time: time.Now()})
			}
			c.mu.Unlock()
			if err != nil {
				return
			}
		}
	}()
	return c
}

func (r *rig) linked() *router {
	c := r.connect()
	c.ask(1, sabm, xid)
	return c
}

func wrap(group byte, frame []byte) []byte {
	return append([]byte{0x08, 0x31, 0, 0, 0, byte(len(frame)), group}, frame...)
}

func (c *router) write(data []byte) {
	_, _ = c.Write(data) // a closed tunnel shows in isClosed
	synctest.Wait()
}

func (c *router) take() (got []lmrtest.Sent) {
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	got, c.got = c.got, nil
	return got
}

// ask sends frames, and returns the answers, each with its group first. All are in hex.
func (c *router) ask(group byte, frames ...string) string {
	for _, text := range frames {
		frame, _ := hex.DecodeString(text)
		c.write(wrap(group, frame))
	}
	var answers []string
	for _, m := range c.take() {
		answers = append(answers, hex.EncodeToString(m.Data[groupOffset:]))
	}
	return strings.Join(answers, " ")
}

// records returns the voice of a call from radio 1005, and its end.
func records() (all [][]byte) {
	for frame := range slices.Chunk(speech, p25ldu.VoiceSize) {
		p, word := p25ldu.Position(len(all)%p25ldu.Superframe), p25ldu.ClearVoice
		if p < p25ldu.Frames {
			word = p25ldu.GroupCall(1005, talkGroup, false, 0).WithControlParity()
		}
		all = append(all, p25ldu.AppendRecord(nil, p, &word, frame))
	}
	return append(all, endOfVoice)
}

func (c *router) say(records [][]byte) {
	for _, record := range records {
		c.write(wrap(1, append([]byte(headUI), record...)))
		time.Sleep(codec.FrameDuration)
	}
	time.Sleep(1500 * time.Millisecond)
}

func (r *rig) wantWholeCall() {
	r.Helper()
	if calls := r.heard.Calls(); len(calls) != 1 || calls[0].Source != 1005 || !bytes.Equal(calls[0].Data, speech) {
		r.Errorf("heard %+v", calls)
	}
}

func TestTheLinkIsSetUpInEachVariant(t *testing.T) {
	for want, keys := range map[string]settings{
		"07fd73 07fd3f 07fdbf0105c200000000ff": defaults,
		"07fd73 070bbf011b0000000000ff":        {SiteNumber: 13, AnswerAs: aConsole},
	} {
		run(t, keys, func(r *rig) {
			c := r.connect()
			c.write([]byte{0x08, 0x31, 0, 2, 0, 30, 7, 36: 0}) // the router's greeting
			if got := c.ask(7, sabm, "fd73", "07"+xid[2:]); got != want {
				r.Errorf("the answers are %s, want %s", got, want)
			}
			time.Sleep(4 * time.Second)
			if got, listed := c.ask(7), r.module.roster.List(); got != "07fd01 07fd01" || len(listed) != 1 || listed[0].ID != 1 {
				r.Errorf("the keepalives are %s, and the peers %+v", got, listed)
			}
			if c.ask(7, sabm); r.module.Status().Up {
				r.Error("it is up while the station starts again")
			}
			r.wantDrops(nil)
		})
	}
}

func TestAStreamIsReadHoweverItIsCut(t *testing.T) {
	var stream []byte
	for _, record := range records() {
		stream = append(stream, wrap(1, append([]byte(headUI), record...))...)
	}
	for _, size := range []int{1, 5, 26, 200} {
		run(t, defaults, func(r *rig) {
			c := r.linked()
			for piece := range slices.Chunk(stream, size) {
				c.write(piece)
				time.Sleep(time.Duration(size) * codec.FrameDuration / 26)
			}
			time.Sleep(time.Second)
			r.wantWholeCall()
		})
	}
}

func TestBadFramesAreCountedAndJunkClosesOnlyItsTunnel(t *testing.T) {
	run(t, defaults, func(r *rig) {
		good := r.linked()
		good.ask(1, "", "fd43", "0703", "070362", "070363"+strings.Repeat("00", 14), "070360", "0703a1", "07038000")
		for _, junk := range []string{"GET / HTTP/1.1\r\n", "\x08\x31\x00\x00\xFF\xFF\x01"} {
			bad := r.connect()
			if bad.write([]byte(junk)); !bad.isClosed {
				r.Errorf("the tunnel is open after %q", junk)
			}
		}
		// The end of signalling, in mid-call.
		good.say(slices.Insert(records(), 27, endOfBlocks))
		r.wantWholeCall()
		r.wantDrops(map[link.Reason]uint64{link.Short: 5, link.Unsupported: 2, link.Long: 2, link.Malformed: 1})
	})
}

func TestADamagedWordIsCountedAndChangesNothing(t *testing.T) {
	run(t, defaults, func(r *rig) {
		call := records()
		for _, n := range []int{18 + 3, 36 + 3, 18 + 14} { // the talk group twice alike, and the algorithm
			call[n][1] ^= 1
			call[n][3] ^= 1
		}
		r.linked().say(call)
		r.wantWholeCall()
		r.wantDrops(map[link.Reason]uint64{link.Malformed: 3})
	})
}

func TestLinkControlOverrulesTheHeader(t *testing.T) {
	run(t, defaults, func(r *rig) {
		lmrtest.NewGroup(r).Attach(r.module, lmr.Leg{Address: lmr.Address{TalkGroup: 5}})
		w, header := newWriter(nil, 1), p25ldu.Header{Sync: p25ldu.ClearSync}.Encode(5)
		w.queueHeader(&header, time.Now())
		var opening [][]byte
		for range 2 {
			m := <-w.records
			opening = append(opening, m.data[stunHeaderSize+dataOffset:m.size])
		}
		r.linked().say(append(opening, records()...))
		r.wantWholeCall()
	})
}

func TestRecordsLeaveAtTheLinesPaceToEveryOtherStation(t *testing.T) {
	run(t, defaults, func(r *rig) {
		c := r.linked()
		c.ask(2, sabm, xid) // a second serial port of the router
		for ldu := range slices.Chunk(records(), p25ldu.Frames) {
			for _, record := range ldu {
				c.write(wrap(1, append([]byte(headUI), record...)))
			}
			time.Sleep(p25ldu.Frames * codec.FrameDuration)
		}
		time.Sleep(time.Second)
		sent := slices.DeleteFunc(c.take(), func(s lmrtest.Sent) bool { return bytes.HasSuffix(s.Data, []byte(headRR)) })
		var types []byte
		for i, s := range sent {
			if types = append(types, s.Data[stunHeaderSize+dataOffset]); s.Data[groupOffset] != 2 || s.Time.Sub(sent[0].Time) != time.Duration(i)*codec.FrameDuration {
				r.Fatalf("record %d is %x, after %v", i, s.Data, s.Time.Sub(sent[0].Time))
			}
		}
		if want := "\x00`a" + strings.Repeat("bcdefghijklmnopqrs", 3) + "\x00\x00"; string(types) != want {
			r.Errorf("the records are %x", types)
		}
	})
}

func TestARouterThatStopsReadingHoldsUpNoOther(t *testing.T) {
	run(t, defaults, func(r *rig) {
		stuck, good := r.dial(), r.linked()
		stuck.ask(1, xid)
		r.group.Say(bridge.CallInfo{Source: 7}, codec.IMBE, lmrtest.Frames(codec.IMBE, 20*p25ldu.Superframe))
		time.Sleep(2 * time.Second)
		if _, err := stuck.Read(make([]byte, 100)); err != io.EOF || r.module.env.Monitor.Dropped(link.SendFailed) == 0 { //nolint:errorlint // a pipe wraps nothing
			r.Errorf("the tunnel that is stuck gives %v", err)
		}
		if got := len(good.take()); got < 20*p25ldu.Superframe {
			r.Errorf("the other got %d frames", got)
		}
	})
}

func TestLimitsAndAllow(t *testing.T) {
	run(t, defaults, func(r *rig) {
		c := r.connect()
		for group := range byte(maxGroups + 1) {
			c.ask(group, xid)
		}
		r.wantDrops(map[link.Reason]uint64{link.Limit: 1})
		defaults.Reload(r.module, lmr.Setup{})
		if synctest.Wait(); !c.isClosed || len(r.module.roster.List()) != 0 {
			r.Errorf("a router that is no longer allowed has the peers %+v", r.module.roster.List())
		}
	})
}

func TestClosingEndsTheCallAtTheStation(t *testing.T) {
	run(t, defaults, func(r *rig) {
		c := r.linked()
		lmrtest.Speak(r.group.Talk(bridge.CallInfo{Source: 7}, codec.IMBE, 0), codec.IMBE, speech[:5*p25ldu.VoiceSize])
		r.group.Close(time.Now())
		r.module.Close()
		if got := c.ask(1); !strings.HasSuffix(got, fmt.Sprintf("010703%x 010703%[1]x", endOfVoice)) {
			r.Errorf("the station got %s", got)
		}
	})
}

func TestTheTapIgnoresOtherProtocols(t *testing.T) { lmrtest.IgnoresOthers(t, "", newTap) }

func FuzzTunnel(f *testing.F) {
	seed := slices.Concat(wrap(1, []byte(headSABM)), wrap(1, append([]byte(headUI), blockRecord[:]...)), wrap(2, append([]byte(headUI), header1Record[:]...)))
	for _, record := range records()[:p25ldu.Superframe] {
		seed = append(seed, wrap(1, append([]byte(headUI), record...))...)
	}
	f.Add(seed, uint8(20))
	f.Add([]byte{}, uint8(0))
	f.Fuzz(func(t *testing.T, stream []byte, size uint8) {
		run(t, defaults, func(r *rig) {
			c, tap := r.connect(), newTap(func(lmr.Address, bool) *bridge.Member { return r.group.Join(bridge.MemberOptions{}) }).(*tap)
			for piece := range slices.Chunk(stream, int(size)+1) {
				c.write(piece)
				tap.ReceiveStream(piece, false, time.Now())
				if len(tap.stream.partial) > stunHeaderSize+maxFrame {
					t.Fatalf("%d bytes are held", len(tap.stream.partial))
				}
			}
		})
	})
}
