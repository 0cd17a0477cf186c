package version1

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
)

// FuzzBodies is a rack that has the key and sends anything. Once it has been started again, all must be well.
func FuzzBodies(f *testing.F) {
	data := append(binary.BigEndian.AppendUint64([]byte{kindData}, 1), 0, 2, 'h', 'i')
	f.Add(data, []byte{0: kindBeat, 32: 1, 40: 9, beatSize + runSize - 1: 200}, []byte{0: magic, 1: version, 60: 0})
	f.Fuzz(func(t *testing.T, first, second, unsealed []byte) {
		w := newWire(0)
		w.run(5)
		for _, body := range [][]byte{first, second, first} {
			if body = slices.Clone(body); len(body) >= beatSize && body[0] == kindBeat {
				binary.BigEndian.PutUint64(body[1+2*8:], uint64(w.b.peer.out.seal.id)) // which no fuzzer could guess
			}
			w.b.say("meanwhile")
			w.a.peer.transmit(body)
			w.b.Receive(unsealed, addresses["a"], w.now)
			w.run(2)
		}
		if slices.ContainsFunc(w.b.everything, func(packet []byte) bool { return len(packet) > headerSize+maxBody+tagSize }) {
			t.Error("a packet is too long")
		}
		w.a = newEnd("a", "b", "key")
		w.run(10)
		w.a.say("again")
		if w.run(2); !slices.Equal(w.b.heard, []string{"hello", "again"}) || bytes.Contains(bytes.Join(w.a.everything, nil), []byte("again")) {
			t.Errorf("afterwards it heard %q, or in the clear", w.b.heard)
		}
	})
}
