package dmrstream

import (
	"encoding/binary"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/dmr"
)

// Signalling gathers what a stream says about its call besides the voice. The parties come from the DMRD fields,
// which UDP has checked, so damaged link control can never reroute a call.
type Signalling struct {
	Call   dmr.Call
	Cipher Cipher
	// Verified means that link control has shown whether the voice is encrypted, or that none is expected.
	Verified bool
	// Position is the latest link control that holds one, or zero.
	Position dmr.LC

	collecting Position // the superframe whose fragments are being collected
	fragments  dmr.Embedded
	collected  uint8 // a bit for each fragment

	alias     dmr.Alias
	aliasText string
}

// Learn takes in the service options. None is ever withdrawn: servers make up link control that has none.
func (s *Signalling) Learn(call dmr.Call) {
	s.Call.Service |= call.Service
	if call.FID != 0 {
		s.Call.FID = call.FID
	}
	s.Verified = true
}

func (s *Signalling) LearnPrivacy(header dmr.PIHeader) {
	s.Learn(dmr.Call{Service: dmr.Privacy})
	s.Cipher.hasHeader, s.Cipher.header = true, header.Cipher
}

func (s *Signalling) encrypted() bool { return s.Call.Service&dmr.Privacy != 0 }

// Collect takes in the middle of a voice burst.
func (s *Signalling) Collect(at Position, burst *dmr.Burst) {
	letter := dmr.Letter(at % Superframe)
	switch {
	case letter == dmr.A, at/Superframe < s.collecting:
		return
	case letter == dmr.F:
		if emb, ok := burst.EMB(); ok && s.encrypted() {
			s.Cipher.reverse, s.Cipher.fragment = emb.Reverse, burst.Fragment()
		}
		return
	case at/Superframe > s.collecting:
		s.collecting, s.collected = at/Superframe, 0
	}
	s.fragments[letter-dmr.B] = burst.Fragment()
	s.collected |= 1 << (letter - dmr.B)
	if s.collected != 1<<len(s.fragments)-1 {
		return
	}
	if lc, ok := s.fragments.LC(); ok {
		s.Read(lc)
	}
}

const opPosition = 8

// Read takes in an embedded link control.
func (s *Signalling) Read(lc dmr.LC) {
	// Link control that names another radio is left over from the call before.
	if call, ok := lc.Call(); ok && call.Source == s.Call.Source {
		s.Learn(call)
	} else if lc[0] == opPosition && lc[1] == 0 {
		s.Position = lc
	} else if s.alias.Add(lc) {
		// A bridge that learns an alias piece by piece starts it over each time, which must not shorten ours.
		if text := string(s.alias.AppendText(nil)); !strings.HasPrefix(s.aliasText, text) {
			s.aliasText = text
		}
	}
}

func (s *Signalling) Info() bridge.CallInfo {
	info := bridge.CallInfo{
		Source:      bridge.RadioID(s.Call.Source),
		Destination: bridge.GroupID(s.Call.Destination),
		Alias:       s.aliasText,
		Emergency:   s.Call.Service&dmr.Emergency != 0,
		Broadcast:   s.Call.Service&dmr.Broadcast != 0,
		Unverified:  !s.Verified,
		Encrypted:   s.encrypted(),
	}
	if info.Encrypted {
		info.Cipher = s.Cipher.pack(s.Call.FID)
	}
	return info
}

// Cipher is the signalling that a radio needs to decrypt a call.
type Cipher struct {
	hasHeader bool
	header    [len(dmr.PIHeader{}.Cipher)]byte
	// Burst F names the key and the algorithm, for radios that missed the header.
	reverse  bool
	fragment dmr.Fragment
}

// The layout of CallInfo.Cipher in a DMR call.
const (
	cipherFID      = 0
	cipherFlags    = 1
	cipherFragment = 2
	cipherHeader   = 6

	cipherHasHeader = 0x01
	cipherReverse   = 0x02
)

type packedCipher = [len(bridge.CallInfo{}.Cipher)]byte

func (c *Cipher) pack(fid dmr.FID) (packed packedCipher) {
	packed[cipherFID] = byte(fid)
	if c.hasHeader {
		packed[cipherFlags] |= cipherHasHeader
	}
	if c.reverse {
		packed[cipherFlags] |= cipherReverse
	}
	binary.BigEndian.PutUint32(packed[cipherFragment:], uint32(c.fragment))
	copy(packed[cipherHeader:], c.header[:])
	return packed
}

// UnpackCipher reads CallInfo.Cipher.
func UnpackCipher(packed *packedCipher) (c Cipher, fid dmr.FID) {
	c.hasHeader = packed[cipherFlags]&cipherHasHeader != 0
	c.reverse = packed[cipherFlags]&cipherReverse != 0
	c.fragment = dmr.Fragment(binary.BigEndian.Uint32(packed[cipherFragment:]))
	copy(c.header[:], packed[cipherHeader:])
	return c, dmr.FID(packed[cipherFID])
}
