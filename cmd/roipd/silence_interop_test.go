//go:build interop

package main

import (
	"runtime"
	"testing"
)

func TestInteropCutOffRepeaterLosesItsLegInRealTime(t *testing.T) {
	t.Parallel()
	inRealTime(t, cutOffRepeater)
}

func TestInteropClosedNodeLosesItsLegInRealTime(t *testing.T) {
	t.Parallel()
	if runtime.GOOS != "linux" {
		t.Skip("only Linux reports a closed port")
	}
	inRealTime(t, closedNode)
}
