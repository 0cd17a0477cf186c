package configs

// SiteUnits is the keys of a site that concern units.
type SiteUnits struct{}

// RackUnits is the keys of a rack that concern units.
type RackUnits struct{}

func (v *validator) checkUnits() {}
