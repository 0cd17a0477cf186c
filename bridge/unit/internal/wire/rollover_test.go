package wire

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestAPathIsHeardAgainHoweverManyPacketsItLost(t *testing.T) {
	for _, heardBefore := range []int{0, 10, 40000} {
		for _, lost := range []int{32767, 32768, 65000, 65535, 65536, 200000} {
			t.Run(fmt.Sprint(heardBefore, " then ", lost), func(t *testing.T) {
				unitKeys, rackKeys := meet(t)
				var packet []byte
				now := time.Unix(1000, 0)
				unit, rack := NewLine(unitKeys, func(_ Path, datagram []byte) { packet = datagram }, now), NewLine(rackKeys, nil, now)
				var old [][]byte
				for n := range heardBefore + lost + 3 {
					now = now.Add(20 * time.Millisecond)
					unit.Signal(Secondary, &Ack{}, true, now)
					if n >= heardBefore && n < heardBefore+lost {
						continue
					}
					if a, err := rack.Open(packet, now); err != nil || !a.IsNewest || a.Loss > 0 {
						t.Fatalf("packet %d: %+v, %v", n, a, err)
					}
					old = append(old, slices.Clone(packet))
				}
				for _, packet := range [][]byte{old[0], old[len(old)-1]} {
					now = now.Add(time.Hour)
					if _, err := rack.Open(packet, now); err == nil {
						t.Error("a replay was taken")
					}
				}
			})
		}
	}
}

func TestAnAliasThatIsNotUTF8DoesNotSpoilItsCall(t *testing.T) {
	var p Parser
	m, err := p.Parse(KindCall, p.Append(nil, &Call{Alias: "Caf\xc3"}))
	if call, _ := m.(*Call); err != nil || call.Alias != "Caf\uFFFD" {
		t.Errorf("%+v, %v", m, err)
	}
}
