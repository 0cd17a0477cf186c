//go:build interop

package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/roipd/roipd/internal/sockets/slowlink"
)

// weather is what a router does to every packet.
type weather struct {
	loss, late float64 // shares
	// apart, unless it is zero, is a rack that the other racks cannot reach.
	apart byte
}

const (
	fieldHost   = 100
	natHost     = 2
	clusterPort = 7946
	longestLag  = 80 * time.Millisecond
)

// A router joins namespaces, which are the hosts 192.0.2.N, by TUN devices. Unlike netem it needs no kernel module.
type router struct {
	hosts   map[byte]*network
	devices map[byte]*os.File
	weather atomic.Pointer[weather]
	// links has a *slowlink.Link for each way between two hosts that has been shaped.
	links sync.Map
	// natPort, unless zero, is what the cluster port of natHost is seen as, and the only one that racks can reach there.
	natPort atomic.Uint32
}

func hostAddress(host byte, port int) string { return fmt.Sprintf("192.0.2.%d:%d", host, port) }

func newRouter(t testing.TB, seed uint64, hosts ...byte) *router {
	r := &router{hosts: map[byte]*network{}, devices: map[byte]*os.File{}}
	r.weather.Store(&weather{})
	for _, host := range hosts {
		n := newNamespace(t)
		var err error
		n.do(func() { r.devices[host], err = openTUN() })
		check(t, err)
		t.Cleanup(func() { check(t, r.devices[host].Close()) })
		for _, command := range []string{fmt.Sprintf("address add 192.0.2.%d/24 dev tun0", host), "link set tun0 txqueuelen 10000 up"} {
			launch{program: "ip", network: n}.start(t, strings.Fields(command)...).succeed()
		}
		r.hosts[host] = n
	}
	for _, host := range hosts {
		go r.forward(host, rand.New(rand.NewPCG(seed, uint64(host))))
	}
	return r
}

func openTUN() (*os.File, error) {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	request, _ := unix.NewIfreq("tun0") // the name is short enough
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	err = unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
	return os.NewFile(uintptr(fd), "tun0"), err
}

func (r *router) forward(from byte, random *rand.Rand) {
	const versionAt, hostAt = 0, 19
	for packet := make([]byte, 2048); ; {
		size, err := r.devices[from].Read(packet)
		if err != nil {
			return
		}
		w, to := r.weather.Load(), packet[hostAt]
		isCut := (from == w.apart || to == w.apart) && from != fieldHost && to != fieldHost
		shaped, isShaped := r.links.Load([2]byte{from, to})
		switch device := r.devices[to]; {
		case packet[versionAt]>>4 != 4 || device == nil || isCut || random.Float64() < w.loss || !r.translate(packet, from, to):
		case isShaped:
			held := slices.Clone(packet[:size])
			shaped.(*slowlink.Link).Carry(size, func() { _, _ = device.Write(held) }) // one more is lost
		case random.Float64() < w.late:
			held := slices.Clone(packet[:size])
			time.AfterFunc(time.Duration(random.Int64N(int64(longestLag))), func() { _, _ = device.Write(held) }) // one more is lost
		default:
			_, _ = device.Write(packet[:size]) // likewise
		}
	}
}

// translate reports whether a packet passes the NAT.
func (r *router) translate(packet []byte, from, to byte) bool {
	const protocolAt, sourcePortAt, portAt, checksumAt = 9, 20, 22, 26
	outside := uint16(r.natPort.Load())
	switch {
	case outside == 0 || from == fieldHost || to == fieldHost || from != natHost && to != natHost:
		return true
	case packet[protocolAt] != unix.IPPROTO_UDP, to == natHost && binary.BigEndian.Uint16(packet[portAt:]) != outside:
		return false
	case to == natHost:
		binary.BigEndian.PutUint16(packet[portAt:], clusterPort)
	default:
		binary.BigEndian.PutUint16(packet[sourcePortAt:], outside)
	}
	binary.BigEndian.PutUint16(packet[checksumAt:], 0) // none
	return true
}

// shape gives both ways between two hosts a shape, and returns them.
func (r *router) shape(one, other byte, shape slowlink.Shape) (there, back *slowlink.Link) {
	way := func(from, to byte) *slowlink.Link {
		stored, _ := r.links.LoadOrStore([2]byte{from, to}, slowlink.New(shape, uint64(from)<<8|uint64(to)))
		link := stored.(*slowlink.Link)
		link.Reshape(shape)
		return link
	}
	return way(one, other), way(other, one)
}

// enter is do for a job that may take long, on a thread of its own.
func (n *network) enter(job func() error) error {
	done := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, so that the thread ends with the goroutine
		namespace, err := os.Open(n.path)
		if err == nil {
			err = errors.Join(unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET), namespace.Close())
		}
		if err == nil {
			err = job()
		}
		done <- err
	}()
	return <-done
}
