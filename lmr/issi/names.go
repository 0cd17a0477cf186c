package issi

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/roipd/roipd/bridge"
)

const (
	domain = "p25dr"
	// replayName is what roipd replay calls itself. No RFSS can have it.
	replayName rfssName = "replay"
)

// An rfssName is RFSS.system.WACN, in lower case and without the domain.
type rfssName string

var validName = regexp.MustCompile(`^[0-9a-f]{2}\.[0-9a-f]{3}\.[0-9a-f]{5}$`)

// parseName takes a name in any case, with or without the domain.
func parseName(text string) (rfssName, bool) {
	name := strings.TrimSuffix(strings.ToLower(text), "."+domain)
	return rfssName(name), validName.MatchString(name)
}

func isNamed(text string, want rfssName) bool {
	name, _ := parseName(text)
	return name == want
}

func (n rfssName) host() string { return string(n) + "." + domain }

// A systemID is a WACN of 20 bits, and then a system of 12.
type systemID uint32

// system is zero for replayName.
func (n rfssName) system() systemID {
	_, rest, _ := strings.Cut(string(n), ".")
	system, wacn, _ := strings.Cut(rest, ".")
	id, _ := strconv.ParseUint(wacn+system, 16, 32)
	return systemID(id)
}

// A groupName is a talk group, and the system that its home is in.
type groupName struct {
	system systemID
	id     bridge.GroupID
}

func parseGroup(user string) (groupName, bool) {
	const digits, idBits = 12, 16
	number, err := strconv.ParseUint(user, 16, 4*digits)
	if err != nil || len(user) != digits {
		return groupName{}, false
	}
	return groupName{systemID(number >> idBits), bridge.GroupID(uint16(number))}, true
}

// at returns the group's URI at a host.
func (g groupName) at(host string) string {
	return fmt.Sprintf("sip:%08x%04x@%s;user=TIA-P25-SG", uint32(g.system), uint32(g.id), host)
}
