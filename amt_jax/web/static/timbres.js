// A sound for each family of instruments and each drum, computed so that the page needs no samples.

import { drumName } from "./notes.js";

const RATE = 22050;
// Of those that die away: where the string is struck, how fast the partials' levels fall, the seconds that
// middle C lasts, and how much sharper than whole multiples its partials are.
const STRUCK = {
  keys: { place: 8.3, slope: 1.3, seconds: 1.6, stiffness: 0.0003 },
  guitar: { place: 5.2, slope: 0.9, seconds: 0.9, stiffness: 0.00002 },
  bass: { place: 3.6, slope: 1.4, seconds: 0.5, stiffness: 0 },
  mallets: { place: 2.4, slope: 2.2, seconds: 0.7, stiffness: 0.9 },
};
// Of those that hold: the levels of the partials, and the seconds in which a note swells.
const HELD = {
  strings: { partials: Array.from({ length: 24 }, (_, i) => 1 / (i + 1)), attack: 0.025 },
  organ: { partials: [1, 0.8, 0.6, 0.5, 0, 0.3, 0, 0.3], attack: 0.003 },
  voice: { partials: [1, 0.45, 0.3, 0.08, 0.03], attack: 0.02 },
  brass: { partials: [1, 0.95, 0.9, 0.75, 0.6, 0.45, 0.3, 0.2, 0.1], attack: 0.012 },
  winds: { partials: [1, 0.2, 0.6, 0.15, 0.35, 0.08, 0.15], attack: 0.012 },
  synth: { partials: Array.from({ length: 24 }, (_, i) => (i % 2 ? 0 : 1 / (i + 1))), attack: 0.002 },
};
// The hertz and level of a drum's tone, the level of its noise and how bright that is, and its seconds.
const DRUMS = {
  Kick: [55, 1.6, 0.1, 0, 0.09],
  Stick: [800, 0.6, 0.4, 0.5, 0.015],
  Snare: [185, 0.6, 0.8, 0.4, 0.06],
  Clap: [0, 0, 0.9, 0.3, 0.04],
  Tom: [110, 1.2, 0.08, 0, 0.14],
  "Hi-hat": [0, 0, 0.35, 1, 0.02],
  Open: [0, 0, 0.3, 1, 0.15],
  Crash: [0, 0, 0.4, 0.8, 0.45],
  Ride: [3100, 0.08, 0.18, 1, 0.3],
};

export function hertz(pitch) {
  return 440 * 2 ** ((pitch - 69) / 12);
}

export function held(family) {
  return HELD[family] ?? HELD.synth;
}

// Higher partials are sharper and die sooner, and two strings a little apart make them beat.
export function struck(family, pitch) {
  const kind = STRUCK[family] ?? STRUCK.guitar;
  const lifetime = Math.min(kind.seconds * 2 ** ((60 - pitch) / 24), 2.5);
  const buffer = silence(4 * lifetime);
  const samples = buffer.getChannelData(0);
  const stiffness = Math.min(kind.stiffness * 2 ** ((pitch - 60) / 10), 1);
  for (let partial = 1; partial <= 14; partial++) {
    const frequency = hertz(pitch) * partial * Math.sqrt(1 + stiffness * (partial ** 2 - 1));
    if (frequency > 0.45 * RATE) break;
    const level =
      (Math.abs(Math.sin((Math.PI * partial) / kind.place)) / partial ** kind.slope) *
      (kind.place / 8.3) ** 0.5;
    const seconds = lifetime / (1 + 0.18 * partial);
    ring(samples, frequency, 0.7 * level, seconds / 3);
    ring(samples, frequency * 1.0007, 0.3 * level, seconds);
  }
  return buffer;
}

// A skin's tone falls as it dies away.
export function drum(key) {
  const name = drumName(key);
  const [tone, toneLevel, noiseLevel, brightness, seconds] = DRUMS[name] ?? DRUMS.Stick;
  const frequency = name === "Tom" ? tone * 2 ** ((key - 45) / 9) : tone;
  const buffer = silence(6 * seconds);
  const samples = buffer.getChannelData(0);
  let [phase, before] = [0, 0];
  for (let i = 0; i < samples.length; i++) {
    const [time, noise] = [i / RATE, 2 * Math.random() - 1];
    phase += (2 * Math.PI * frequency * (1 + Math.exp(-time / 0.015))) / RATE;
    samples[i] =
      (toneLevel * Math.sin(phase) + noiseLevel * (noise - brightness * before)) * Math.exp(-time / seconds);
    before = noise;
  }
  return buffer;
}

function silence(seconds) {
  return new AudioBuffer({ length: Math.ceil(seconds * RATE), sampleRate: RATE });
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
