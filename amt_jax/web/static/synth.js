// Sounds notes, each on its part's instrument.

import { drum, held, hertz, struck } from "./timbres.js";

const DAMPER_SECONDS = 0.05;
const GLIDE_SECONDS = 0.008;
const STEADY_LEVEL = 0.3; // at which a held tone is about as loud as a string

const made = new Map();

export class Synth {
  sounding = new Set();

  constructor(context, output) {
    Object.assign(this, { context, output });
  }

  // `sound` has a `family`, and says whether it `holds` or is `drums`. `at` gives the time on the context's
  // clock for one of the note's. `late` is how much of it has passed, and `cents` the recording's tuning.
  play({ onset, offset, pitch, velocity, curve = [] }, sound, at, late, cents) {
    const { context } = this;
    const [start, stop, touch] = [at(onset), at(offset), velocity / 127];
    const source = this.sourceOf(sound, pitch);
    const level = new GainNode(context, { gain: 0.5 * touch ** 1.6 });
    source.start(start, late);
    source.onended = () => this.sounding.delete(source);
    this.sounding.add(source);
    level.connect(this.output);
    if (sound.drums) return source.connect(level);

    source.detune.value = cents;
    for (const [time, bend] of curve)
      source.detune.setTargetAtTime(cents + 100 * bend, at(time), GLIDE_SECONDS);
    if (sound.holds) {
      const full = STEADY_LEVEL * level.gain.value;
      level.gain.value = 0;
      level.gain.setTargetAtTime(full, start, held(sound.family).attack);
    }
    level.gain.setTargetAtTime(0, stop, DAMPER_SECONDS);
    const frequency = Math.min(hertz(pitch) * 2 + 7000 * touch ** 2, 10000);
    source.connect(new BiquadFilterNode(context, { frequency, Q: 0 })).connect(level);
    source.stop(stop + 8 * DAMPER_SECONDS);
  }

  silence() {
    for (const source of this.sounding) source.stop();
  }

  sourceOf({ drums, holds, family }, pitch) {
    const { context } = this;
    if (holds && !drums) {
      const wave = () => new PeriodicWave(context, { imag: [0, ...held(family).partials] });
      return new OscillatorNode(context, { periodicWave: once(family, wave), frequency: hertz(pitch) });
    }
    const buffer = drums
      ? once(pitch, () => drum(pitch))
      : once(`${family} ${pitch}`, () => struck(family, pitch));
    return new AudioBufferSourceNode(context, { buffer });
  }
}

function once(key, make) {
  if (!made.has(key)) made.set(key, make());
  return made.get(key);
}
