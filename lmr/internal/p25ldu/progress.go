package p25ldu

// Progress is how far the sending of a call has come. The zero Progress is before its first record.
type Progress struct {
	// Next is the position of the record that is due.
	Next      Position
	IsStarted bool
	// isPrimed means that record 73 has gone out. MMDVMHost starts a call only then, and divides by zero if the
	// end comes first.
	isPrimed bool
}

// Note takes the position of a record that has been sent.
func (p *Progress) Note(sent Position) {
	*p = Progress{Next: (sent + 1) % Superframe, IsStarted: true, isPrimed: p.isPrimed || sent == LastRecord}
}

// IsBetweenLDUs reports whether the next record starts an LDU.
func (p *Progress) IsBetweenLDUs() bool { return p.Next%Frames == 0 }

// NeedsPadding reports whether the call may not end yet. It needs whole LDUs, and one of each kind.
func (p *Progress) NeedsPadding() bool { return p.IsStarted && (!p.isPrimed || !p.IsBetweenLDUs()) }
