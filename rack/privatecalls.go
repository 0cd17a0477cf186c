package rack

import (
	"cmp"

	"github.com/roipd/roipd/configs"
	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/homebrew"
	"github.com/roipd/roipd/rack/internal/records"
)

// privateCallName stands in a record for the name of the talk group.
const privateCallName = "Private call"

func (r *Rack) newDirectory() *homebrew.Directory {
	return &homebrew.Directory{
		Allows: func(from, to lmr.PrivateParty) bool { return r.gate.Walls().AllowsPrivateCall(from, to) },
		Ended: func(call lmr.PrivateCall) {
			r.records.addPrivateCall(call, soleAgency(r.gate.Walls().Of(call.From)), soleAgency(r.gate.Walls().Of(call.To)))
		},
	}
}

// soleAgency gives none for a radio that may be of several, whose calls only the whole site then sees.
func soleAgency(agencies []configs.Agency) configs.Agency {
	if len(agencies) != 1 || agencies[0] == configs.AllAgencies {
		return ""
	}
	return agencies[0]
}

// addPrivateCall may be called under any lock. The agencies of both ends can find the record.
func (s *recordService) addPrivateCall(call lmr.PrivateCall, caller, called configs.Agency) {
	record := s.describeCall(call.CallReport, talkerOf(call.CallReport, 0))
	record.Private, record.Destination = true, call.To.Radio
	record.TalkGroupName, record.Agency, record.Reason = privateCallName, string(caller), cmp.Or(call.Failure, record.Reason)
	s.store.AddCall(records.NewCall(record, call.ID, records.NewAudience(string(caller), string(called))), nil)
	s.rack.log.Info("private call ended", append(talker(call.CallReport), "destination", call.To.Radio, "reason", record.Reason)...)
}
