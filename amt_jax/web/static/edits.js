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
  const hidden = covered(heard.notes, [...edits.removed, ...edits.added], all, heard.model);
  const notes = [...heard.notes.filter((note) => !hidden.has(note)), ...edits.added].sort(inOrder);
  const used = new Set(edits.added.map((note) => note.part));
  return { notes, parts: all.filter((part) => !part.isGone || used.has(part.key)) };
}

// For each mark, the nearest note that is the same. That of another model's part fits any part.
function covered(notes, marks, parts, model) {
  const byKey = new Map(parts.map((part) => [part.key, part]));
  const slot = ({ onset, pitch }, away = 0) => 128 * (Math.floor(onset / SAME_SECONDS) + away) + pitch;
  const slots = marks.length ? Map.groupBy(notes, (note) => slot(note)) : null;
  const hidden = new Set();
  for (const mark of marks) {
    const part = byKey.get(mark.part);
    const distance = (note) => Math.abs(note.onset - mark.onset);
    const isForeign = part.isGone && part.model !== model;
    const fits = (note) => (isForeign ? byKey.get(note.part).drums === part.drums : note.part === part.key);
    const [nearest] = [-1, 0, 1]
      .flatMap((away) => slots.get(slot(mark, away)) ?? [])
      .filter((note) => !hidden.has(note) && distance(note) <= SAME_SECONDS && fits(note))
      .sort((a, b) => distance(a) - distance(b));
    hidden.add(nearest);
  }
  return hidden;
}

// The edits after which the notes `before` have given way to those `after`.
export function replaced(edits, before, after) {
  const [gone, own] = [new Set(before), new Set(edits.added)];
  const marks = before
    .filter((note) => !own.has(note))
    .map(({ onset, pitch, part }) => ({ onset, pitch, part }));
  return {
    ...edits,
    removed: [...edits.removed, ...marks],
    added: [...edits.added.filter((note) => !gone.has(note)), ...after],
  };
}

export function withPart(edits, key, changes) {
  return { ...edits, parts: { ...edits.parts, [key]: { ...edits.parts[key], ...changes } } };
}

// New notes from the server, with the keys that their parts had `before`. Parts that are gone stay listed.
export function withKeys({ notes, parts }, model, before = []) {
  const pitched = (list) => list.filter((part) => !part.drums && !part.isGone);
  const [soloist] = pitched(parts).length === 1 && pitched(before).length === 1 ? pitched(before) : [];
  const free = new Set(before);
  let count = before.length;
  const keys = parts.map(({ name, drums }) => {
    const same =
      (!drums && soloist) || [...free].find((x) => x.drums === drums && (drums || x.name === name));
    return free.delete(same) ? same.key : count++;
  });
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
