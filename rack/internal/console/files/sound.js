// The speaker and the microphone. The rack's frames are 160 samples of 16 bits at 8 kHz.

const rate = 8000;
const cushion = 0.1; // seconds, against the network's jitter

let output;

function speaker() {
  output ??= new AudioContext({ sampleRate: rate });
  if (output.state === "suspended") output.resume();
  return output;
}

// A browser plays nothing until its user has pressed something.
export const isSilenced = () => speaker().state !== "running" && !navigator.userActivation?.hasBeenActive;
for (const kind of ["pointerdown", "keydown"]) addEventListener(kind, speaker, { once: true });

// newPlayer returns what plays one stream's frames in turn, and gives each one's level in dB.
export function newPlayer() {
  let next = 0;
  return (frame) => {
    const context = speaker();
    const samples = Float32Array.from(new Int16Array(frame), (sample) => sample / 32768);
    const buffer = new AudioBuffer({ length: samples.length, sampleRate: rate });
    buffer.copyToChannel(samples, 0);
    if (next < context.currentTime) next = Math.ceil((context.currentTime + cushion) * rate) / rate;
    const source = new AudioBufferSourceNode(context, { buffer });
    source.connect(context.destination);
    source.start(next);
    next += buffer.duration;
    return 10 * Math.log10(samples.reduce((sum, sample) => sum + sample * sample, 1e-9) / samples.length);
  };
}

export function soundAlert() {
  const context = speaker();
  if (context.state !== "running") return;
  const tone = new OscillatorNode(context, { frequency: 1400 });
  tone.frequency.setValueAtTime(950, context.currentTime + 0.15);
  tone.connect(new GainNode(context, { gain: 0.15 })).connect(context.destination);
  tone.start();
  tone.stop(context.currentTime + 0.3);
}

let microphone;

// openMicrophone gives a port whose messages are frames. It stays open, so that no later call loses its first word.
export function openMicrophone() {
  microphone ??= startMicrophone().catch((error) => {
    microphone = null;
    throw new Error(`The microphone cannot be used: ${error.message}`);
  });
  return microphone;
}

async function startMicrophone() {
  if (!isSecureContext) throw new Error("browsers allow it only over HTTPS. Give the rack a tls certificate.");
  const stream = await navigator.mediaDevices.getUserMedia({ audio: { channelCount: 1 } });
  const context = new AudioContext(); // at the device's own rate, which is all that some browsers capture at
  await context.audioWorklet.addModule("capture.js");
  const capture = new AudioWorkletNode(context, "capture", { numberOfOutputs: 0 });
  const lowPasses = [-5.9, -4.4, -0.9, 8.2].map((Q) => new BiquadFilterNode(context, { frequency: 3400, Q })); // Butterworth, in dB
  [...lowPasses, capture].reduce((from, to) => from.connect(to), context.createMediaStreamSource(stream));
  stream.getAudioTracks()[0].onended = () => {
    microphone = null; // it was unplugged
    context.close();
  };
  return capture.port;
}
