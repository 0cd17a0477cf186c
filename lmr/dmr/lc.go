package dmr

// ID is a 24-bit address: a radio or a talk group.
type ID uint32

const (
	// MaxID is the highest ordinary address. Those above it are reserved.
	MaxID ID = 0xFFFCDF
	// AllCall is the destination that every radio hears.
	AllCall ID = 0xFFFFFF
)

// ReadID reads the first three bytes of b.
func ReadID(b []byte) ID { return ID(b[0])<<16 | ID(b[1])<<8 | ID(b[2]) }

// Put writes the ID into the first three bytes of b.
func (id ID) Put(b []byte) { b[0], b[1], b[2] = byte(id>>16), byte(id>>8), byte(id) }

// Valid reports whether a radio or talk group can have the ID.
func (id ID) Valid() bool { return id >= 1 && id <= MaxID }

// FID names a feature set: zero for the standard one, otherwise a vendor's.
type FID uint8

// Service is the service options of a voice call. Senders set reserved bits, so test bits and never compare.
type Service uint8

// The service options.
const (
	Emergency Service = 0x80
	Privacy   Service = 0x40 // the voice is encrypted
	Broadcast Service = 0x08
)

// LC is a link control word: opcode, feature set, and seven bytes whose meaning depends on both.
type LC [9]byte

const (
	opcodeMask    = 0x3F
	protectFlag   = 0x80
	opGroupVoice  = 0
	opPrivate     = 3
	opAliasHeader = 4

	lcFID         = 1
	lcBody        = 2
	lcDestination = 3
	lcSource      = 6
)

// Call is the link control of a voice call.
type Call struct {
	Private             bool
	FID                 FID
	Service             Service
	Destination, Source ID
}

// Call reads the link control as that of a voice call. It fails for an alias, a position and the like, whose
// bytes are not IDs.
func (lc LC) Call() (Call, bool) {
	opcode := lc[0] & opcodeMask
	if lc[0]&protectFlag != 0 || opcode != opGroupVoice && opcode != opPrivate {
		return Call{}, false
	}
	return Call{
		Private: opcode == opPrivate, FID: FID(lc[lcFID]), Service: Service(lc[lcBody]),
		Destination: ReadID(lc[lcDestination:]), Source: ReadID(lc[lcSource:]),
	}, true
}

// LC returns the call's link control.
func (c Call) LC() LC {
	lc := LC{opGroupVoice, byte(c.FID), byte(c.Service)}
	if c.Private {
		lc[0] = opPrivate
	}
	c.Destination.Put(lc[lcDestination:])
	c.Source.Put(lc[lcSource:])
	return lc
}
