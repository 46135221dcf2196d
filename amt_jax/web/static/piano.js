// A small piano made of decaying partials, so that the page needs no samples.
// An instrument that holds its notes gets a steady tone instead.

const RATE = 22050;
const DAMPER_SECONDS = 0.05;
const GLIDE_SECONDS = 0.008;
const STEADY_LEVEL = 0.3; // at which it is about as loud as a string

export class Piano {
  constructor(context, output) {
    Object.assign(this, { context, output, strings: new Map(), sounding: new Set() });
  }

  // Sounds a note from `start` to `stop` on the context's clock. `late` is how much of it has passed.
  // `curve` has rows of a time on that clock and the semitones by which it is bent from then on.
  play(pitch, velocity, start, stop, late, holds, curve) {
    const { context } = this;
    const source = holds
      ? new OscillatorNode(context, { type: "sawtooth", frequency: hertz(pitch) })
      : new AudioBufferSourceNode(context, { buffer: this.string(pitch) });
    for (const [time, bend] of curve) source.detune.setTargetAtTime(100 * bend, time, GLIDE_SECONDS);
    const touch = velocity / 127;
    const felt = new BiquadFilterNode(context, {
      frequency: Math.min(hertz(pitch) * 2 + 7000 * touch ** 2, 10000),
      Q: 0,
    });
    const level = new GainNode(context, { gain: (holds ? STEADY_LEVEL : 1) * 0.5 * touch ** 1.6 });
    level.gain.setTargetAtTime(0, stop, DAMPER_SECONDS);
    source.connect(felt).connect(level).connect(this.output);
    source.start(start, late);
    source.stop(stop + 8 * DAMPER_SECONDS);
    source.onended = () => this.sounding.delete(source);
    this.sounding.add(source);
  }

  silence() {
    for (const source of this.sounding) source.stop();
  }

  string(pitch) {
    if (!this.strings.has(pitch)) this.strings.set(pitch, struck(pitch));
    return this.strings.get(pitch);
  }
}

function hertz(pitch) {
  return 440 * 2 ** ((pitch - 69) / 12);
}

// Higher partials are sharper and die sooner, and two strings a little apart make them beat.
function struck(pitch) {
  const lifetime = Math.min(1.6 * 2 ** ((60 - pitch) / 24), 2.5);
  const buffer = new AudioBuffer({ length: Math.ceil(4 * lifetime * RATE), sampleRate: RATE });
  const samples = buffer.getChannelData(0);
  const stiffness = 0.0003 * 2 ** ((pitch - 60) / 10);
  for (let partial = 1; partial <= 14; partial++) {
    const frequency = hertz(pitch) * partial * Math.sqrt(1 + stiffness * (partial ** 2 - 1));
    if (frequency > 0.45 * RATE) break;
    const level = Math.abs(Math.sin((Math.PI * partial) / 8.3)) / partial ** 1.3;
    const seconds = lifetime / (1 + 0.18 * partial);
    ring(samples, frequency, 0.7 * level, seconds / 3);
    ring(samples, frequency * 1.0007, 0.3 * level, seconds);
  }
  return buffer;
}

// Adds a decaying sine, by the recurrence of a resonator.
function ring(samples, frequency, level, seconds) {
  const [angle, decay] = [(2 * Math.PI * frequency) / RATE, Math.exp(-1 / (seconds * RATE))];
  const [pull, drag] = [2 * decay * Math.cos(angle), decay ** 2];
  let [before, value] = [0, level * Math.sin(angle)];
  const length = Math.min(samples.length, 8 * seconds * RATE);
  for (let i = 1; i < length; i++) {
    samples[i] += value;
    const next = pull * value - drag * before;
    before = value;
    value = next;
  }
}
