package demo

import (
	"io"
	"net"
	"testing"
)

func TestAPortThatIsTakenInAnyWayIsPassedOver(t *testing.T) {
	for name, take := range map[string]func(port uint16) (io.Closer, error){
		"TCP":          func(port uint16) (io.Closer, error) { return net.Listen("tcp", loopback(port).String()) },
		"UDP":          func(port uint16) (io.Closer, error) { return net.ListenPacket("udp", loopback(port).String()) },
		"the next UDP": func(port uint16) (io.Closer, error) { return net.ListenPacket("udp", loopback(port+1).String()) },
	} {
		taken, err := freePort()
		if err != nil {
			t.Fatal(err)
		}
		holder, err := take(taken)
		if err != nil {
			t.Fatal(err)
		}
		pairsTried.Add(portPairs - 1) // so that it is tried again
		if port, err := freePort(); err != nil || port == taken {
			t.Errorf("%s: got %d with %d taken, %v", name, port, taken, err)
		}
		if err := holder.Close(); err != nil {
			t.Fatal(err)
		}
	}
}
