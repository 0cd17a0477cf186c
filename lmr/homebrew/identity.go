package homebrew

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/roipd/roipd/lmr"
	"github.com/roipd/roipd/lmr/dmr"
)

// Identity is what a repeater tells a master about itself. Only ID is required. Text that is too long for its
// field is cut, and a number that is too large is sent as the largest that fits.
type Identity struct {
	ID uint32
	// Callsign has at most 8 characters. Some masters want 4 or more, and only letters and digits.
	Callsign string
	// A frequency of zero, which some masters refuse, stands for 431 MHz to receive and 438.6 MHz to transmit.
	ReceiveHz, TransmitHz uint32
	PowerWatts            uint8
	// ColourCode zero stands for 1, since some masters refuse zero.
	ColourCode          dmr.ColourCode
	Latitude, Longitude float64
	HeightMetres        uint16
	// Location, Description, URL and Software have at most 20, 19, 124 and 40 characters.
	Location, Description, URL, Software string
}

// These differ, as those of a repeater with two slots do.
const defaultReceiveHz, defaultTransmitHz = 431_000_000, 438_600_000

// Places in the body of RPTC and of DMRC, which begin alike.
const (
	callsignSize    = 8
	configSlots     = 89
	configSoftware  = 214
	hostConfigSlots = 30

	bothSlots = '3'
	simplex   = '4'
)

func (i *Identity) colour() dmr.ColourCode { return cmp.Or(i.ColourCode, 1) }

// config returns the body of RPTC.
func (i *Identity) config() []byte {
	return []byte(strings.Join([]string{
		textField(cmp.Or(i.Callsign, "N0CALL"), callsignSize),
		numberField(cmp.Or(i.ReceiveHz, defaultReceiveHz), 9),
		numberField(cmp.Or(i.TransmitHz, defaultTransmitHz), 9),
		numberField(uint32(i.PowerWatts), 2),
		numberField(uint32(i.colour()), 2),
		textField(strconv.FormatFloat(i.Latitude, 'f', 6, 64), 8),
		textField(strconv.FormatFloat(i.Longitude, 'f', 7, 64), 9),
		numberField(uint32(i.HeightMetres), 3),
		textField(i.Location, 20),
		textField(i.Description, 19),
		string(bothSlots),
		textField(i.URL, 124),
		textField(cmp.Or(i.Software, "roipd"), 40),
		textField("MMDVM", 40), // masters sort their clients by this name
	}, ""))
}

func textField(text string, width int) string {
	return fmt.Sprintf("%-*.*s", width, width, printable(text))
}

func numberField(n uint32, width int) string {
	if digits := fmt.Sprintf("%0*d", width, n); len(digits) == width {
		return digits
	}
	return strings.Repeat("9", width)
}

// printable keeps text to ASCII, so that a character is a byte on the wire and harmless in a log.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, text)
}

// callsignIn reads the body of RPTC or DMRC.
func callsignIn(config []byte) string {
	return printable(strings.TrimRight(string(config[:callsignSize]), " \x00"))
}

// fields reads the fixed-width text of RPTC or DMRC, one field after another.
type fields []byte

func (f *fields) text(width int) string {
	text := string((*f)[:width])
	*f = (*f)[width:]
	return text
}

// number is zero for what is not one within the limit. Repeaters write them in many shapes.
func (f *fields) number(width int, limit float64) float64 {
	n, err := strconv.ParseFloat(strings.Trim(f.text(width), " \x00"), 64)
	if err != nil || math.IsNaN(n) || math.Abs(n) > limit {
		return 0
	}
	return n
}

// radio reads what RPTC and DMRC begin with.
func (f *fields) radio() (about lmr.PeerAbout) {
	f.text(callsignSize)
	about.ReceiveHz = uint32(max(f.number(9, math.MaxUint32), 0))
	about.TransmitHz = uint32(max(f.number(9, math.MaxUint32), 0))
	f.text(2) // power
	about.ColourCode = uint8(max(f.number(2, 15), 0))
	return about
}

// aboutRepeater reads the body of RPTC.
func aboutRepeater(f fields) lmr.PeerAbout {
	about := f.radio()
	about.Latitude = f.number(8, 90)
	about.Longitude = f.number(9, 180)
	f.text(3) // height
	about.Location = f.text(20)
	about.Description = f.text(19)
	f.text(1) // slots
	about.URL = f.text(124)
	about.Software = f.text(40)
	about.Hardware = f.text(40)
	return about
}

// aboutHost reads the body of DMRC.
func aboutHost(f fields) lmr.PeerAbout {
	about := f.radio()
	f.text(1) // slots
	about.Software = f.text(40)
	about.Hardware = f.text(40)
	return about
}
