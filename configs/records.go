package configs

// SiteRecords is the keys of a site that concern records.
type SiteRecords struct{}

// GroupRecords is the keys of a talk group that concern records.
type GroupRecords struct{}

func (v *validator) checkRecords() {}
