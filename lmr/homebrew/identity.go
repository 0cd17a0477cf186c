package homebrew

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/roipd/roipd/lmr/dmr"
)

// Identity is what a repeater tells a master about itself. Only ID is required. Text that is too long for its
// field is cut, and a number that is too large is sent as the largest that fits.
type Identity struct {
	ID uint32
	// Callsign has at most 8 characters. Some masters want 4 or more, and only letters and digits.
	Callsign              string
	ReceiveHz, TransmitHz uint32
	PowerWatts            uint8
	// ColourCode zero stands for 1, since some masters refuse zero.
	ColourCode          dmr.ColourCode
	Latitude, Longitude float64
	HeightMetres        uint16
	// Location, Description, URL and Software have at most 20, 19, 124 and 40 characters.
	Location, Description, URL, Software string
}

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
		numberField(i.ReceiveHz, 9),
		numberField(i.TransmitHz, 9),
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
