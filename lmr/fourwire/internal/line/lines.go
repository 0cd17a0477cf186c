package line

import (
	"fmt"
	"slices"
	"sync"

	"github.com/roipd/roipd/lmr/fourwire/internal/share"
)

// Lines holds the devices that are open. The zero Lines is ready for use.
type Lines struct {
	// Open stands in for the system's devices, if it is set. A driver calls fail when its device is lost.
	Open  func(kind Kind, device string, fail func(error)) (Driver, error)
	pool  share.Pool[*device]
	names sync.Map // from a Node that is open to the name that it was opened by
}

// A User is told what happens to a lead. Its functions must not block.
type User struct {
	Lost  func(error)
	Fault func(Fault)
}

// A lease is a user's hold on a pin.
type lease struct {
	User
	pin      Pin
	isOutput bool
}

// device is an open Driver and its users.
type device struct {
	Driver
	forgetName func()

	mu     sync.Mutex
	leases []*lease
}

func (d *device) Close() {
	d.Driver.Close()
	d.forgetName()
}

// add reports false for an output that has a user already.
func (d *device) add(wanted *lease) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if wanted.isOutput && slices.ContainsFunc(d.leases, func(l *lease) bool { return l.isOutput && l.pin == wanted.pin }) {
		return false
	}
	d.leases = append(d.leases, wanted)
	return true
}

func (d *device) remove(ended *lease) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.leases = slices.DeleteFunc(d.leases, func(l *lease) bool { return l == ended })
}

// report gives the user of each output the fault of its pin. If the device has only inputs their users are told,
// since a serial port's RTS and DTR may be wired to a radio all the same.
func (d *device) report(faults []Fault) {
	d.mu.Lock()
	defer d.mu.Unlock()
	hasOutputs := slices.ContainsFunc(d.leases, func(l *lease) bool { return l.isOutput })
	for _, l := range d.leases {
		i := slices.IndexFunc(faults, func(f Fault) bool { return !hasOutputs || l.isOutput && f.Pin == l.pin })
		if i >= 0 {
			l.Fault(faults[i])
		}
	}
}

// An Output is a lead that a port drives.
type Output struct {
	driver  Driver
	pin     Pin
	invert  bool
	Release func()
}

// Set makes the lead active or idle.
func (o *Output) Set(active bool) error { return o.driver.Drive(o.pin, active != o.invert) }

// Output takes a lead, and makes it idle.
func (l *Lines) Output(spec Spec, user User) (*Output, error) {
	d, pin, release, err := l.acquire(spec, true, user)
	if err != nil {
		return nil, err
	}
	if err := d.Claim(pin, spec.Invert); err != nil {
		release()
		return nil, err
	}
	return &Output{d, pin, spec.Invert, release}, nil
}

// Input takes a lead. The function that reads it does not block.
func (l *Lines) Input(spec Spec, user User) (isActive func() bool, release func(), err error) {
	d, pin, release, err := l.acquire(spec, false, user)
	if err != nil {
		return nil, nil, err
	}
	isHigh, err := d.Sense(pin)
	if err != nil {
		release()
		return nil, nil, err
	}
	return func() bool { return isHigh() != spec.Invert }, release, nil
}

func (l *Lines) acquire(spec Spec, isOutput bool, user User) (*device, Pin, func(), error) {
	pin, err := ParsePin(spec.Kind, spec.Pin, isOutput)
	if err != nil {
		return nil, 0, nil, err
	}
	var idleHigh levels
	if isOutput && spec.Invert && spec.Kind == Serial {
		idleHigh = 1 << pin
	}
	d, release, err := l.pool.Acquire(string(spec.Kind)+" "+spec.Device, func(fail func(error)) (*device, error) {
		return l.open(spec.Kind, spec.Device, idleHigh, fail)
	}, user.Lost)
	if err != nil {
		return nil, 0, nil, err
	}
	held := &lease{user, pin, isOutput}
	if !d.add(held) {
		release()
		return nil, 0, nil, fmt.Errorf("%s %s: that pin is driven already; give each lead its own", spec.Kind, spec.Device)
	}
	return d, pin, func() {
		d.remove(held)
		release()
	}, nil
}

func (l *Lines) open(kind Kind, name string, idleHigh levels, fail func(error)) (d *device, err error) {
	d = &device{forgetName: func() {}}
	switch {
	case l.Open != nil:
		d.Driver, err = l.Open(kind, name, fail)
	case kind == GPIO: // the kernel grants each line once, so a chip may have several names
		d.Driver, err = openGPIO(name, fail)
	default:
		path, node, missing := Locate(kind, name)
		if missing != nil {
			return nil, missing
		}
		if first, isOpen := l.names.LoadOrStore(node, name); isOpen {
			return nil, fmt.Errorf("%s %s: it is open already as %s; %s", kind, name, first, SameName)
		}
		d.forgetName = func() { l.names.Delete(node) }
		d.Driver, err = openNode(kind, name, path, idleHigh, fail)
	}
	if err != nil {
		d.forgetName()
		return nil, err
	}
	d.Watch(d.report)
	return d, nil
}
