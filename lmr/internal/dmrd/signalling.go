package dmrd

import (
	"encoding/binary"
	"strings"

	"github.com/roipd/roipd/bridge"
	"github.com/roipd/roipd/lmr/dmr"
)

// signalling gathers what a stream says about its call besides the voice. The parties come from the DMRD fields,
// which UDP has checked, so damaged link control can never reroute a call.
type signalling struct {
	call   dmr.Call
	cipher cipher
	// verified means that link control has shown whether the voice is encrypted, or that none is expected.
	verified bool

	superframe position // the one whose fragments are being collected
	fragments  dmr.Embedded
	collected  uint8 // a bit for each fragment

	alias     dmr.Alias
	aliasText string
}

// learn takes in the service options. None is ever withdrawn: servers make up link control that has none.
func (s *signalling) learn(call dmr.Call) {
	s.call.Service |= call.Service
	if call.FID != 0 {
		s.call.FID = call.FID
	}
	s.verified = true
}

func (s *signalling) learnPrivacy(header dmr.PIHeader) {
	s.learn(dmr.Call{Service: dmr.Privacy})
	s.cipher.hasHeader, s.cipher.header = true, header.Cipher
}

func (s *signalling) encrypted() bool { return s.call.Service&dmr.Privacy != 0 }

// collect takes in the middle of a voice burst.
func (s *signalling) collect(at position, burst *dmr.Burst) {
	letter := dmr.Letter(at % superframe)
	switch {
	case letter == dmr.A, at/superframe < s.superframe:
		return
	case letter == dmr.F:
		if emb, ok := burst.EMB(); ok && s.encrypted() {
			s.cipher.reverse, s.cipher.fragment = emb.Reverse, burst.Fragment()
		}
		return
	case at/superframe > s.superframe:
		s.superframe, s.collected = at/superframe, 0
	}
	s.fragments[letter-dmr.B] = burst.Fragment()
	if s.collected |= 1 << (letter - dmr.B); s.collected != 1<<len(s.fragments)-1 {
		return
	}
	if lc, ok := s.fragments.LC(); ok {
		s.read(lc)
	}
}

func (s *signalling) read(lc dmr.LC) {
	// Link control that names another radio is left over from the call before.
	if call, ok := lc.Call(); ok && call.Source == s.call.Source {
		s.learn(call)
	} else if s.alias.Add(lc) {
		// A bridge that learns an alias piece by piece starts it over each time, which must not shorten ours.
		if text := string(s.alias.AppendText(nil)); !strings.HasPrefix(s.aliasText, text) {
			s.aliasText = text
		}
	}
}

func (s *signalling) info() bridge.CallInfo {
	info := bridge.CallInfo{
		Source:      bridge.RadioID(s.call.Source),
		Destination: bridge.GroupID(s.call.Destination),
		Alias:       s.aliasText,
		Emergency:   s.call.Service&dmr.Emergency != 0,
		Broadcast:   s.call.Service&dmr.Broadcast != 0,
		Unverified:  !s.verified,
		Encrypted:   s.encrypted(),
	}
	if info.Encrypted {
		info.Cipher = s.cipher.pack(s.call.FID)
	}
	return info
}

// cipher is the signalling that a radio needs to decrypt a call.
type cipher struct {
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

func (c *cipher) pack(fid dmr.FID) (packed packedCipher) {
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

func unpackCipher(packed *packedCipher) (c cipher, fid dmr.FID) {
	c.hasHeader = packed[cipherFlags]&cipherHasHeader != 0
	c.reverse = packed[cipherFlags]&cipherReverse != 0
	c.fragment = dmr.Fragment(binary.BigEndian.Uint32(packed[cipherFragment:]))
	copy(c.header[:], packed[cipherHeader:])
	return c, dmr.FID(packed[cipherFID])
}
