package homebrew

import (
	"bytes"
	"fmt"

	"github.com/roipd/roipd/lmr/dmr"
	"github.com/roipd/roipd/lmr/internal/dmrrepair"
)

// Repair says whether missed bursts are asked for, and served, on the other slot of their call.
type Repair uint8

// Either way, a call on that slot ends a repair.
const (
	RepairOff Repair = iota
	// RepairOnDemand waits for the slot's hang time to pass.
	RepairOnDemand
	// RepairReserved does not.
	RepairReserved
)

// repairSoftware is how a peer tells its master that it may be asked. A stock repeater would put a request on
// the air, and its listeners would wait for nothing.
var repairSoftware = fmt.Sprintf("roipd repair/%d ", dmrrepair.Version)

func offersRepair(config []byte) bool {
	return bytes.HasPrefix(config[configSoftware:], []byte(repairSoftware))
}

// askerID fits a peer's login ID into a radio ID. A master, which has none, takes the one that no peer gets.
func askerID(login uint32) dmr.ID {
	if login == 0 {
		return dmr.MaxID
	}
	return dmr.ID(1 + (login-1)%uint32(dmr.MaxID-1))
}
