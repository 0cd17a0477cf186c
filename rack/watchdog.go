package rack

// Probe returns once it has had the locks of placement and of every talk group, and so never in a rack whose voice
// has hung. It takes none that is held while the disk is written, since voice does not need the disk.
func (r *Rack) Probe() { r.node.Status() }
