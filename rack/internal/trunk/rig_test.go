package trunk

import (
	"bytes"
	"encoding/binary"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/roipd/roipd/bridge/link"
	"github.com/roipd/roipd/internal/sockets/slowlink"
)

// A rig is racks with one letter for a name, whose addresses are joined by slow links.
type rig struct {
	t     *testing.T
	racks []Rack

	mu    sync.Mutex
	ends  map[string]*end
	links map[[2]netip.AddrPort]*slowlink.Link
	shape slowlink.Shape // of the links that are yet to be used
	// outside is what a NAT makes of an address. Only that can be sent to.
	outside map[netip.AddrPort]netip.AddrPort
	// tapped has all that has been sent to rack b.
	tapped [][]byte
}

func addressOf(name string, index int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, byte(index), name[0]}), 7946)
}

func rackWith(name string, addresses int) Rack {
	rack := Rack{Name: name}
	for i := range addresses {
		rack.Addresses = append(rack.Addresses, Address{Reach: addressOf(name, i)})
	}
	return rack
}

var (
	pair     = []Rack{rackWith("a", 1), rackWith("b", 1)}
	lan      = slowlink.Shape{Delay: 100 * time.Microsecond}
	cut      = slowlink.Shape{Loss: 1}
	cellular = slowlink.Shape{Delay: 150 * time.Millisecond, Loss: 0.05}
)

func withRig(t *testing.T, racks []Rack, shape slowlink.Shape, test func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, racks: racks, shape: shape, ends: map[string]*end{}, links: map[[2]netip.AddrPort]*slowlink.Link{}, outside: map[netip.AddrPort]netip.AddrPort{}}
		t.Cleanup(func() {
			for _, rack := range racks {
				r.kill(rack.Name)
			}
			time.Sleep(time.Minute) // for packets and timers that are on their way
		})
		test(t, r)
	})
}

func (r *rig) startAll() {
	for _, rack := range r.racks {
		r.start(rack.Name, "key")
	}
	time.Sleep(8 * time.Second)
}

func (r *rig) link(from, to netip.AddrPort) *slowlink.Link {
	r.mu.Lock()
	defer r.mu.Unlock()
	key := [2]netip.AddrPort{from, to}
	if r.links[key] == nil {
		r.links[key] = slowlink.New(r.shape, uint64(len(r.links)))
	}
	return r.links[key]
}

func (r *rig) between(from, to string) *slowlink.Link {
	return r.link(addressOf(from, 0), addressOf(to, 0))
}

func (r *rig) reshape(one, other netip.AddrPort, shape slowlink.Shape) {
	r.link(one, other).Reshape(shape)
	r.link(other, one).Reshape(shape)
}

func (r *rig) end(name string) *end {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.ends[name]
}

type rigPort struct {
	*end
	index int
}

func (p rigPort) Send(packet []byte, to netip.AddrPort) {
	r, from := p.rig, addressOf(p.options.Self, p.index)
	packet = slices.Clone(packet)
	r.mu.Lock()
	seenFrom, isDead := from, r.ends[p.options.Self] != p.end
	if outside, ok := r.outside[from]; ok {
		seenFrom = outside
	}
	_, isHidden := r.outside[to]
	for inside, outside := range r.outside {
		if outside == to {
			to = inside
		}
	}
	name, index := string(to.Addr().AsSlice()[3:]), int(to.Addr().AsSlice()[2])
	if name == "b" && len(r.tapped) < 1000 {
		r.tapped = append(r.tapped, packet)
	}
	r.mu.Unlock()
	if !isDead && !isHidden {
		r.link(from, to).Carry(len(packet)+overhead, func() {
			if e := r.end(name); e != nil {
				e.NoteBacklog(time.Duration(e.backlog.Load()), time.Now())
				e.Receive(index, packet, seenFrom, time.Now())
			}
		})
	}
}

// An end is one life of a rack.
type end struct {
	*Trunk
	rig  *rig
	stop chan struct{}
	done chan struct{}
	// backlog is what its ports say of theirs.
	backlog atomic.Int64

	mu     sync.Mutex
	log    bytes.Buffer
	voice  map[string][]uint32 // the numbers heard from each rack
	delay  time.Duration       // the longest of any
	state  []string
	deaths map[string][]time.Time
	// sessions counts how often each rack has started afresh.
	sessions map[string]int
}

func (r *rig) start(name, key string) *end {
	e := &end{rig: r, stop: make(chan struct{}), done: make(chan struct{}), voice: map[string][]uint32{}, deaths: map[string][]time.Time{}, sessions: map[string]int{}}
	options := Options{Self: name, Key: []byte(key), Handler: e, Server: e, Monitor: link.NewMonitor(slog.New(slog.NewTextHandler(e, nil)))}
	for i := range r.racks[slices.IndexFunc(r.racks, func(rack Rack) bool { return rack.Name == name })].Addresses {
		options.Ports = append(options.Ports, rigPort{e, i})
	}
	var err error
	if e.Trunk, err = New(options, time.Now()); err != nil {
		r.t.Fatal(err)
	}
	e.SetRacks(r.racks, true)
	r.mu.Lock()
	r.ends[name] = e
	r.mu.Unlock()
	go e.tick()
	return e
}

func (e *end) tick() {
	defer close(e.done)
	isAlive := map[string]bool{}
	for {
		now := time.Now()
		e.Tick(now)
		for _, p := range e.Peers() {
			life, wasAlive := p.Life(now), isAlive[p.Name]
			if isAlive[p.Name] = now.Before(life.DeadAt); wasAlive && !isAlive[p.Name] {
				e.mu.Lock()
				e.deaths[p.Name] = append(e.deaths[p.Name], life.DeadAt)
				e.mu.Unlock()
			}
		}
		select {
		case <-time.After(Beat):
		case <-e.stop:
			return
		}
	}
}

// kill lets nothing more out of a rack.
func (r *rig) kill(name string) {
	r.mu.Lock()
	e := r.ends[name]
	delete(r.ends, name)
	r.mu.Unlock()
	if e != nil {
		close(e.stop)
		<-e.done
		e.Close()
	}
}

func (e *end) Write(line []byte) (int, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.log.Write(line)
}

func (*end) Met(string) {}

func (e *end) Answer(rack string, question []byte) []byte {
	return append([]byte(rack+" asks "), question...)
}

func (e *end) Connected(p *Peer, _ time.Time) { p.Tell([]byte("hello from " + e.options.Self)) }

func (e *end) Restarted(p *Peer, _ time.Time) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.sessions[p.Name]++
}

func (e *end) Message(p *Peer, message []byte, lane Lane, now time.Time) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if lane != Voice || len(message) < 12 {
		e.state = append(e.state, string(message))
		return
	}
	e.voice[p.Name] = append(e.voice[p.Name], binary.BigEndian.Uint32(message))
	e.delay = max(e.delay, now.Sub(time.Unix(0, int64(binary.BigEndian.Uint64(message[4:])))))
}

// frameSize is that of the message of a G.711 frame, with its share of a checkpoint.
const frameSize = 190

// talk sends so many calls at once, and does things on the way. It returns the number of frames.
func (e *end) talk(to string, calls int, length time.Duration, meanwhile map[time.Duration]func()) (frames int) {
	p, step := e.Peer(to), 20*time.Millisecond/time.Duration(calls)
	for at := time.Duration(0); at < length; at += step {
		for when, do := range meanwhile {
			if at <= when && when < at+step {
				do()
			}
		}
		message := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(nil, uint32(frames)), uint64(time.Now().UnixNano()))
		p.Append(append(message, make([]byte, frameSize-len(message))...))
		p.Flush()
		frames++
		time.Sleep(step)
	}
	return frames
}

// wantAll wants each frame once and in order, within a delay, in one session and with nobody taken for dead.
func (r *rig) wantAll(from, to string, frames int, delay time.Duration) {
	r.t.Helper()
	time.Sleep(3 * time.Second)
	r.wantNoDeath()
	e := r.end(to)
	e.mu.Lock()
	defer e.mu.Unlock()
	heard := e.voice[from]
	if len(heard) != frames || !slices.IsSorted(heard) || e.delay > delay || e.sessions[from] != 1 {
		r.t.Errorf("%s heard %d frames of %d, up to %v late, in %d sessions\n%s", to, len(heard), frames, e.delay, e.sessions[from], &e.log)
	}
	r.t.Logf("the longest delay was %v", e.delay)
}

func (r *rig) wantNoDeath() {
	r.t.Helper()
	for _, rack := range r.racks {
		e := r.end(rack.Name)
		e.mu.Lock()
		if len(e.deaths) > 0 {
			r.t.Errorf("%s took for dead: %v", rack.Name, e.deaths)
		}
		e.mu.Unlock()
	}
}

func (e *end) deathsOf(name string) []time.Time {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.Clone(e.deaths[name])
}
