package transcode

import (
	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/imbe"
	"github.com/roipd/roipd/codec/internal/mbe"
	"github.com/roipd/roipd/codec/internal/pcm"
)

// vocoderTail is the number of frames that it takes to push the last sample through the analyzer.
const vocoderTail = (mbe.Lookahead + codec.FrameSamples - 1) / codec.FrameSamples

func isVocoder(format codec.Format) bool { return format == codec.AMBE || format == codec.IMBE }

func newReader(format codec.Format) mbe.Reader {
	if format == codec.AMBE {
		return newAMBEReader()
	}
	return new(imbe.Reader)
}

func newWriter(format codec.Format) mbe.Writer {
	if format == codec.AMBE {
		return newAMBEWriter()
	}
	return new(imbe.Writer)
}

type vocoderDecoder struct {
	reader      mbe.Reader
	synthesizer mbe.Synthesizer
}

func (d *vocoderDecoder) decode(dst *pcm.Frame, frame []byte) {
	d.synthesizer.Synthesize(dst, d.reader.Read(frame))
}

type vocoderEncoder struct {
	analyzer mbe.Analyzer
	writer   mbe.Writer
}

func (e *vocoderEncoder) encode(dst []byte, audio *pcm.Frame) []byte {
	return e.writer.Write(dst, e.analyzer.Analyze(audio))
}

// modelPath converts between vocoders by their parameters. That is cheaper than by way of samples, adds no delay,
// and spares the speech a second analysis.
type modelPath struct {
	reader mbe.Reader
	writer mbe.Writer
	factor float64
	frame  mbe.Frame // a copy, since the reader repeats its own after a loss
}

func (p *modelPath) convert(dst, frame []byte) []byte {
	p.frame = *p.reader.Read(frame)
	if p.factor != 1 {
		p.frame.Amplify(p.factor)
	}
	return p.writer.Write(dst, &p.frame)
}

// Splice quantises frames again, since each was predicted from one that the listener never got.
func (Software) Splice(format codec.Format, heard, runUp [][]byte) codec.Converter {
	if !isVocoder(format) || format == codec.AMBE && !hasAMBE {
		return nil
	}
	p := &modelPath{reader: newReader(format), writer: newWriter(format), factor: 1}
	c := newConverter(format, p, 0)
	for _, frame := range heard {
		p.convert(c.out, wholeOrSilent(format, frame))
	}
	p.reader = newReader(format)
	for _, frame := range runUp {
		p.reader.Read(wholeOrSilent(format, frame))
	}
	return c
}
