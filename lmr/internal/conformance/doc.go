// Package conformance is the suite that every type of module must pass. It has only tests.
//
// Each driver in drivers.All is opened from its config keys, and joined to a far end by a network in memory, under
// testing/synctest. A new type needs an entry in the table in links_test.go, and the suite fails until it has one.
package conformance
