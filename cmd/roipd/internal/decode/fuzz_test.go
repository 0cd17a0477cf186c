package decode

import (
	"slices"
	"testing"
	"time"
)

// FuzzHop gives the same datagrams to every protocol's tap, as a capture of an unknown port does.
func FuzzHop(f *testing.F) {
	f.Add(usrpVoice(1, 1).Payload, usrpVoice(1, 2).Payload, uint16(20))
	f.Add([]byte{0: 0x80, 3: 1, 171: 0}, []byte{0: 0x80, 3: 2, 7: 160, 171: 0}, uint16(20))
	f.Add(append([]byte("DMRD"), []byte{3: 1, 6: 9, 11: 0x10, 50: 0}...), append([]byte("DMRD"), []byte{0: 1, 3: 1, 6: 9, 11: 1, 68: 0}...), uint16(60))
	f.Add([]byte{0: 0x62, 21: 0}, []byte{0: 0x63, 13: 0}, uint16(20))
	f.Fuzz(func(t *testing.T, first, second []byte, gap uint16) {
		d, datagram := &decoder{hops: map[hop]*followed{}}, usrpVoice(1, 0)
		for _, datagram.Payload = range [][]byte{first, second, second, first} {
			d.receive(datagram)
			datagram.Time = datagram.Time.Add(time.Duration(gap) * time.Millisecond)
		}
		d.advance(d.now.Add(time.Hour))
		result, err := d.finish("site.pcap")
		if err != nil || slices.ContainsFunc(result.Calls, func(call Call) bool { return call.Ended == "" }) {
			t.Errorf("%+v, %v", result, err)
		}
	})
}
