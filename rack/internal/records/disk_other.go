//go:build !linux && !darwin

package records

func measureDisk(string) Disk { return Disk{} }

func createOwned(_, _ string) {}
