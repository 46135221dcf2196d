// Notes and parts. A note is never changed: each function gives new ones.

const SHORTEST = 0.03; // seconds
const NAMES = ["C", "C\u266f", "D", "E\u266d", "E", "F", "F\u266f", "G", "A\u266d", "A", "B\u266d", "B"];
const USUAL_KIT = [36, 38, 42, 45, 46, 49, 51];
const DRUMS = {
  Kick: [35, 36],
  Stick: [37],
  Snare: [38, 40],
  Clap: [39],
  Tom: [41, 43, 45, 47, 48, 50],
  "Hi-hat": [42, 44],
  Open: [46],
  Crash: [49, 52, 55, 57],
  Ride: [51, 53, 59],
};

export function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

export function pitchName(pitch) {
  return `${NAMES[pitch % 12]}${Math.floor(pitch / 12) - 1}`;
}

export function drumName(key) {
  return Object.keys(DRUMS).find((name) => DRUMS[name].includes(key)) ?? String(key);
}

export function titleOf({ name, drums, program }, programs) {
  return name || (drums ? "Drums" : programs[program ?? 0].name);
}

// A piece, with what is looked up in it. The kit has the drums' keys from the lowest, if it has drums.
export function indexed({ notes, parts }) {
  const byKey = new Map(parts.map((part) => [part.key, part]));
  const isDrum = (note) => byKey.get(note.part).drums;
  const keys = new Set([...USUAL_KIT, ...notes.filter(isDrum).map((note) => note.pitch)]);
  const kit = parts.some((part) => part.drums) ? [...keys].sort((a, b) => a - b) : [];
  return { notes, parts, byKey, isDrum, kit };
}

// By semitones, or for a drum by places in the kit.
export function transposed(notes, steps, { isDrum, kit }) {
  return notes.map((note) => ({
    ...note,
    pitch: isDrum(note)
      ? kit[clamp(kit.indexOf(note.pitch) + steps, 0, kit.length - 1)]
      : clamp(note.pitch + steps, 0, 127),
  }));
}

// All by the same amount, and no further than keeps them within the recording's `length`.
export function moved(notes, seconds, length) {
  const by = clamp(seconds, -notes[0].onset, Math.max(length - SHORTEST - notes.at(-1).onset, 0));
  return notes.map((note) => ({
    ...note,
    onset: note.onset + by,
    offset: note.offset + by,
    release: note.release && note.release + by,
    curve: note.curve?.map(([time, bend]) => [time + by, bend]),
  }));
}

// `endOf` gives each note's new end. The score then keeps that, and no pedal comes into it.
export function stretched(notes, endOf) {
  return notes.map((note) => {
    const offset = Math.max(endOf(note), note.onset + SHORTEST);
    const curve = note.curve?.filter(([time]) => time < offset);
    return { ...note, offset, curve, release: undefined, hasSetLength: true };
  });
}

// A note that becomes a drum gets the nearest that a kit has.
export function given(notes, part, { isDrum }) {
  const drumFor = (pitch) => USUAL_KIT.findLast((key) => key <= pitch) ?? USUAL_KIT[0];
  return notes.map((note) =>
    part.drums && !isDrum(note)
      ? { ...note, part: part.key, pitch: drumFor(note.pitch), curve: undefined }
      : { ...note, part: part.key },
  );
}
