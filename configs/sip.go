package configs

// RackSIP is the SIP keys of a rack.
type RackSIP struct{}

// GroupSIP is the SIP keys of a talk group.
type GroupSIP struct{}

func (v *validator) checkSIP() {}
