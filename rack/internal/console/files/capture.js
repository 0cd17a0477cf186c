// An audio worklet that turns filtered sound at any rate into the rack's frames.

registerProcessor("capture", class extends AudioWorkletProcessor {
  frame = new Int16Array(160);
  filled = 0;
  previous = 0;
  due = 0; // how far after the previous sample the next one at 8 kHz lies

  process([[samples = []]]) {
    for (const sample of samples) {
      for (; this.due < 1; this.due += sampleRate / 8000) {
        const value = this.previous + (sample - this.previous) * this.due;
        this.frame[this.filled++] = 32767 * Math.max(-1, Math.min(1, value));
        if (this.filled === this.frame.length) {
          this.port.postMessage(this.frame);
          this.filled = 0;
        }
      }
      this.due--;
      this.previous = sample;
    }
    return true;
  }
});
