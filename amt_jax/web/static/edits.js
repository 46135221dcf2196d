// The user's edits lie over the model's notes, so that they outlast another threshold or model.
//
// `removed` marks the model's notes that are gone, and `added` has the user's. A changed note is one of each.
// `parts` has, by key, what was set for a part. The keys of the user's own parts are below 0.

const SAME_SECONDS = 0.05; // within which two onsets on one key are the same note

export const NO_EDITS = { removed: [], added: [], parts: {} };

export function inOrder(a, b) {
  return a.onset - b.onset || a.pitch - b.pitch;
}

// The notes and parts as they stand. A note that no edit touches stays the same object.
export function applied(heard, edits) {
  const own = Object.keys(edits.parts).filter((key) => key < 0);
  const all = [...heard.parts, ...own.map((key) => ({ key: Number(key) }))].map((part) => ({
    ...part,
    ...edits.parts[part.key],
  }));
  const hidden = covered(heard, edits, new Map(all.map((part) => [part.key, part])));
  const notes = [...heard.notes.filter((note) => !hidden.has(note)), ...edits.added].sort(inOrder);
  const used = new Set(edits.added.map((note) => note.part));
  return { notes, parts: all.filter((part) => !part.isGone || used.has(part.key)) };
}

// Gives a function that finds, among these notes, those on the key of another and at its time.
function finder(notes) {
  const slot = ({ onset, pitch }, away = 0) => 128 * (Math.floor(onset / SAME_SECONDS) + away) + pitch;
  let slots;
  return (other) => {
    const distance = (note) => Math.abs(note.onset - other.onset);
    slots ??= Map.groupBy(notes, (note) => slot(note));
    return [-1, 0, 1]
      .flatMap((away) => slots.get(slot(other, away)) ?? [])
      .filter((note) => distance(note) <= SAME_SECONDS)
      .sort((a, b) => distance(a) - distance(b));
  };
}

// The model's notes that are removed, or that the user has added too.
//
// A model may give a note to another part when it next decodes. That is still the note that was removed,
// unless both parts had it. An added note is a second voice, unless its part was another model's.
function covered({ notes, model }, { removed, added }, parts) {
  const [near, hidden] = [finder(notes), new Set()];
  const hide = (mark, fitsAnyPart) => {
    const part = parts.get(mark.part);
    const same = near(mark).filter((note) => !hidden.has(note) && parts.get(note.part).drums === part.drums);
    const isForeign = part.isGone && part.model !== model;
    hidden.add(same.find((note) => note.part === part.key) ?? ((fitsAnyPart || isForeign) && same[0]));
  };
  for (const mark of removed) hide(mark, !mark.isUnison);
  for (const note of added) hide(note, false);
  return hidden;
}

// The edits after which, among these `notes`, those `before` have given way to those `after`.
export function replaced(edits, notes, before, after) {
  const [gone, own, near] = [new Set(before), new Set(edits.added), finder(notes)];
  const markOf = ({ onset, pitch, part }) => {
    const isUnison = near({ onset, pitch }).some((note) => note.part !== part);
    return { onset, pitch, part, ...(isUnison && { isUnison }) };
  };
  return {
    ...edits,
    removed: [...edits.removed, ...before.filter((note) => !own.has(note)).map(markOf)],
    added: [...edits.added.filter((note) => !gone.has(note)), ...after],
  };
}

export function withPart(edits, key, changes) {
  return { ...edits, parts: { ...edits.parts, [key]: { ...edits.parts[key], ...changes } } };
}

// New notes from the server, with the keys that their parts had `before`. Parts that are gone stay listed.
export function withKeys({ notes, parts }, model, before = []) {
  const isSolo = (list) => list.filter((part) => !part.drums && !part.isGone).length === 1;
  const signs = [
    (part, old) => part.drums || (isSolo(parts) && isSolo(before) && !old.isGone),
    (part, old) => part.name === old.name,
    (part, old) => part.family === old.family && !old.isGone,
  ];
  const [free, found] = [new Set(before), new Map()];
  for (const isSame of signs) {
    for (const part of parts.filter((x) => !found.has(x))) {
      const same = [...free].find((old) => old.drums === part.drums && isSame(part, old));
      if (free.delete(same)) found.set(part, same.key);
    }
  }
  let count = before.length;
  const keys = parts.map((part) => found.get(part) ?? count++);
  return {
    notes: notes.map((note) => ({ ...note, part: keys[note.part] })),
    parts: [
      ...parts.map((part, index) => ({ ...part, key: keys[index], model })),
      ...[...free].map((part) => ({ ...part, pedal: null, isGone: true })),
    ],
  };
}

export class History {
  past = [];
  future = [];

  constructor(now) {
    this.now = now;
  }

  push(edits) {
    this.past.push(this.now);
    Object.assign(this, { now: edits, future: [] });
  }

  undo() {
    this.step(this.past, this.future);
  }

  redo() {
    this.step(this.future, this.past);
  }

  step(from, to) {
    if (!from.length) return;
    to.push(this.now);
    this.now = from.pop();
  }

  rewrite(change) {
    Object.assign(this, {
      past: this.past.map(change),
      now: change(this.now),
      future: this.future.map(change),
    });
  }
}
