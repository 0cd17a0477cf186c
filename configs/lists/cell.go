package lists

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// maxWord is the longest cell that may be a header, a keyword or a number. Normalising longer ones is slow.
const maxWord = 128

var colourCode = regexp.MustCompile(`\x1B\[[0-9;]*[A-Za-z]`)

func isPlainASCII(text string) bool {
	for i := range len(text) {
		if text[i] < ' ' || text[i] > '~' {
			return false
		}
	}
	return true
}

// clean makes one trimmed line of a text, with nothing in it that can steer a terminal or hide what follows.
func clean(text string) string {
	if isPlainASCII(text) {
		return strings.TrimSpace(text)
	}
	if strings.Contains(text, "\x1B") {
		text = colourCode.ReplaceAllString(text, "")
	}
	return strings.TrimSpace(norm.NFC.String(strings.Map(func(r rune) rune {
		switch {
		case unicode.IsControl(r), unicode.In(r, unicode.Zl, unicode.Zp), r == '\u00A0':
			return ' '
		case unicode.Is(unicode.Bidi_Control, r), r == '\uFEFF', r == '\u200B':
			return -1
		}
		return r
	}, strings.ReplaceAll(text, "\r\n", "\n"))))
}

// simple is a header or a word without case, spaces or punctuation.
func simple(text string) string {
	if len(text) > maxWord {
		return text
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, norm.NFKC.String(text))
}

var (
	grouped    = regexp.MustCompile(`^[1-9]\d{0,2}([,.' ’_]\d{3})+$`)
	unclear    = regexp.MustCompile(`^\d{1,3}[,.]000$`)
	pointZero  = regexp.MustCompile(`^(\d+)[.,]0*$`)
	scientific = regexp.MustCompile(`^(\d)[.,]?(\d*)[eE]\+?(\d{1,2})$`)
)

// parseID also reads a number as a spreadsheet writes it, unless that has made it unclear.
func parseID(cell string) (uint32, error) {
	id, err := strconv.ParseUint(cell, 10, 32)
	if err != nil && len(cell) <= maxWord {
		text := strings.TrimSpace(strings.Trim(norm.NFKC.String(clean(cell)), `='"+`))
		switch power := scientific.FindStringSubmatch(text); {
		case text == "":
			return 0, errNoID
		case unclear.MatchString(text):
			return 0, fmt.Errorf("the ID %q may be thousands or decimals; write digits only", text)
		case grouped.MatchString(text):
			text = strings.NewReplacer(",", "", ".", "", "'", "", " ", "", "’", "", "_", "").Replace(text)
		case power != nil:
			if exponent, _ := strconv.Atoi(power[3]); len(power[2]) < exponent {
				return 0, fmt.Errorf("a spreadsheet has rounded the ID to %q; format its column as a number, and save it again", text)
			} else if strings.Trim(power[2][exponent:], "0") == "" {
				text = power[1] + power[2][:exponent]
			}
		default:
			text = pointZero.ReplaceAllString(text, "$1")
		}
		id, err = strconv.ParseUint(text, 10, 32)
	}
	if err != nil || id == 0 {
		return 0, fmt.Errorf("%.40q is not an ID from 1 to %d", clean(cell), uint32(math.MaxUint32))
	}
	return uint32(id), nil
}

// isID is quick for what is plainly none.
func isID(cell string) bool {
	if len(cell) > 24 || !strings.ContainsFunc(cell, unicode.IsDigit) {
		return false
	}
	_, err := parseID(cell)
	return err == nil
}

// isNo reads a flag. An empty one is yes.
func isNo(cell string) (bool, error) {
	switch simple(cell) {
	case "0", "00", "no", "n", "false", "off", "falsch", "faux":
		return true, nil
	case "", "1", "10", "yes", "y", "true", "on", "wahr", "vrai":
		return false, nil
	}
	return false, fmt.Errorf("%.40q is neither yes nor no", clean(cell))
}
