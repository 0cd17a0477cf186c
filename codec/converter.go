package codec

import "math"

// Gain is a change of level in decibels.
type Gain float64

// Factor is the gain as a multiplier of samples.
func (g Gain) Factor() float64 { return math.Pow(10, float64(g)/20) }

// A Converter turns the frames of one call into another format or level, one frame out for each frame in.
// Its methods never block or allocate, and are called by one goroutine at a time.
type Converter interface {
	// Put takes the next frame, or returns false while it has no room. It does not keep the slice.
	Put(frame []byte) bool
	// Get returns the next converted frame, valid until the next Put or Get. Software has it ready as soon as
	// Put returns; hardware has it later.
	Get() (frame []byte, ok bool)
	// Tail is how many frames of silence must follow a call to bring the last of its speech out.
	Tail() int
	// Close releases the converter.
	Close()
}

// Sound is a rough description of a frame that comes out about the same in every format.
type Sound struct {
	Level    float32 // RMS in dB relative to a full-scale square wave, not below MinLevel
	Offset   float32 // the same for the DC, which Level leaves out
	Centroid float32 // Hz: the frequency of the tone with the same correlation between neighbouring samples
}

// MinLevel is the level of digital silence.
const MinLevel = -90

// A Meter describes the frames of one call, given in order, at a fraction of the cost of decoding them.
type Meter interface {
	Measure(frame []byte) Sound
}

// A Shortener makes the frames of one call fewer, in the same format and at the same pitch, for a listener that
// has fallen behind. It takes time out of pauses first. Speech becomes 9 % faster, or 24 % for a surplus of over
// 400 ms. Its methods never block or allocate.
type Shortener interface {
	// Aim says how many frames are still to be saved. With none, frames pass at their own speed.
	Aim(surplus int)
	// Put takes the next frame, after Get has returned false.
	Put(frame []byte)
	// Get returns the next frame, valid until the next Put or Get, or false if it needs more.
	Get() (frame []byte, ok bool)
	// Flush lets Get return all that is held, when no more is to be had.
	Flush()
	// Held is the number of frames that a flush would give.
	Held() int
	// Idle reports whether later frames may pass the shortener by.
	Idle() bool
}

// An Engine supplies the converters, meters and shorteners of calls. It is safe for concurrent use.
type Engine interface {
	// Convert opens a converter. One that finishes frames after Put has returned calls ready when Get has
	// something new, from its own goroutine and holding no lock that its methods take.
	Convert(from, to Format, gain Gain, ready func()) (Converter, error)
	// Meter returns a meter, or nil if the format cannot be measured.
	Meter(format Format) Meter
	// Shorten returns a shortener, or nil if the format cannot be shortened.
	Shorten(format Format) Shortener
	// Splice is for a listener that has heard some frames of one stream, and is to get another from its middle,
	// after runUp. It returns a converter, ready at once, that fits the next few frames to what was heard; or nil
	// if the format needs none or has none.
	Splice(format Format, heard, runUp [][]byte) Converter
}
