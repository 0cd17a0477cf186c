package recorder

import (
	"cmp"
	"math"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/rack/api"
	"github.com/roipd/roipd/rack/internal/plan"
)

// describeReception leaves nil what is unknown.
func describeReception(record *api.CallRecord, r *bridge.Reception, self string) {
	if r == nil {
		return
	}
	var peer uint32
	if len(r.Receivers) > 0 {
		peer = r.Receivers[0].Peer
	}
	record.Signal = describeSignal(r.Signal, peer)
	if r.Level != 0 {
		record.Level = new(math.Round(float64(r.Level)*10) / 10)
	}
	if len(r.Receivers) < 2 {
		return
	}
	for _, receiver := range r.Receivers {
		member, _ := plan.OwnGroup(receiver.Member, 0)
		record.Receivers = append(record.Receivers, api.Receiver{
			Member: member, Rack: cmp.Or(receiver.Origin, self), Signal: describeSignal(receiver.Signal, receiver.Peer), Frames: receiver.Frames,
			Late: receiver.Late, Silent: receiver.IsSilent,
		})
	}
}

func describeSignal(s bridge.Signal, peer uint32) (signal api.Signal) {
	if peer != 0 {
		signal.Peer = &peer
	}
	if s.BitsChecked > 0 {
		signal.BER = new(math.Round(float64(s.BitErrors)/float64(s.BitsChecked)*1e4) / 100)
	}
	if s.RSSI != 0 {
		signal.RSSI = new(int(s.RSSI))
	}
	return signal
}
