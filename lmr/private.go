package lmr

import "github.com/roipd/roipd/bridge"

// A PrivateParty is the radio at one end of a private call.
type PrivateParty struct {
	// Module is the Env.Name of the module that heard the radio last. It is empty if none has.
	Module string
	Radio  bridge.RadioID
	// LastLeg is the talk group that the radio called last on that module, or zero.
	LastLeg Address
}

// A PrivateCall is one that has ended.
type PrivateCall struct {
	bridge.CallReport
	From, To PrivateParty
	// Failure is empty if the call reached its radio, and otherwise the word under which its packets were dropped:
	// "unmapped", "not_allowed" or "busy".
	Failure string
}
