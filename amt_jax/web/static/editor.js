// The selected notes, and what can be done to them, in the roll and on the sheet alike.

import { $, counted, write } from "./dom.js";
import { inOrder, NO_EDITS, replaced, withPart } from "./edits.js";
import { drumName, given, moved, pitchName, stretched, titleOf, transposed } from "./notes.js";

const STEP_SECONDS = 0.05; // in the roll; on the sheet a note moves by a quarter of a beat, and stretches by half
const TOGETHER = 0.06; // seconds
const NEW_PARTS = {
  part: ["A new part", { name: "", program: 0, drums: false }],
  drums: ["New drums", { name: "Drums", program: 0, drums: true }],
};

export class Editor {
  selection = []; // in order
  cursor = null; // the note that was selected last
  isAdding = false; // whether a tap adds to the selection, as a click with Shift does

  constructor(state, viewer) {
    Object.assign(this, { state, viewer });
    viewer.editor = this;
    viewer.parts.onChange = (key, changes) => this.setPart(key, changes);
    this.commands = {
      undo: () => this.edit((history) => history.undo()),
      redo: () => this.edit((history) => history.redo()),
      clear: () => this.edit((history) => history.push(NO_EDITS)),
      add: () => this.addNext(),
      delete: () => this.replace(() => []),
      up: () => this.transpose(1),
      down: () => this.transpose(-1),
      earlier: () => this.replace((notes) => moved(notes, -this.step, viewer.player.seconds)),
      later: () => this.replace((notes) => moved(notes, this.step, viewer.player.seconds)),
      shorter: () => this.stretch(-1),
      longer: () => this.stretch(1),
      several: () => {
        this.isAdding = !this.isAdding;
        state.changed();
      },
    };
    for (const button of document.querySelectorAll("[data-edit]"))
      button.onclick = this.commands[button.dataset.edit];
    $("give").onchange = ({ target }) => {
      this.give(target.value);
      $("roll").focus({ focusVisible: false, preventScroll: true });
    };
  }

  get piece() {
    return this.viewer.roll.piece;
  }

  get step() {
    const { isSheet, shown } = this.state;
    return isSheet && shown.sheet.bpm ? 15 / shown.sheet.bpm : STEP_SECONDS;
  }

  get unmuted() {
    return this.piece.notes.filter((note) => !this.viewer.roll.muted.has(note.part));
  }

  select(notes) {
    this.selection = [...new Set(notes)].sort(inOrder);
    this.cursor = notes.at(-1);
    this.state.changed();
  }

  // A note that is chosen by itself sounds, and the playhead goes to it.
  pick(note, adds) {
    const { selection, viewer } = this;
    if (adds && selection.includes(note)) return this.select(selection.filter((other) => other !== note));
    this.select(adds ? [...selection, note] : [note]);
    if (viewer.player.playing && !viewer.sheet) return;
    viewer.seek(note.onset);
    this.sound([note]);
  }

  // The next or the last note of the same part.
  walk(by, adds) {
    const own = this.piece.notes.filter((note) => note.part === this.cursor.part);
    const next = own[own.indexOf(this.cursor) + by];
    if (!next) return;
    if (adds) this.selection = this.selection.filter((note) => note !== next);
    this.pick(next, adds);
  }

  // Each in turn of those that begin nearest to the playhead, whatever their parts.
  pickAtPlayhead() {
    const distance = (note) => Math.abs(note.onset - this.viewer.player.time);
    const notes = this.unmuted;
    const least = notes.reduce((sum, note) => Math.min(sum, distance(note)), Infinity);
    const chord = notes.filter((note) => distance(note) <= least + TOGETHER);
    if (chord.length) this.pick(chord[(chord.indexOf(this.cursor) + 1) % chord.length], false);
  }

  // After the change is drawn, since a sound may first have to be computed.
  sound(notes) {
    if (notes.length) requestAnimationFrame(() => setTimeout(() => this.viewer.player.audition(notes)));
  }

  // `change` is given the history. What it brings in is selected and sounds; or else what it takes away sounds.
  edit(change) {
    this.state.change((work) => {
      const before = work.piece.notes;
      change(work.history);
      const [old, now] = [new Set(before), new Set(work.piece.notes)];
      const own = new Set(work.edits.added);
      const fresh = [...now].filter((note) => !old.has(note));
      const gone = before.filter((note) => !now.has(note));
      if (!fresh.length && !gone.length) return;
      // A note that was moved off another uncovers that one.
      this.select(fresh.some((note) => own.has(note)) ? fresh.filter((note) => own.has(note)) : fresh);
      const touched = fresh.length ? this.selection : gone;
      const { roll } = this.viewer;
      if (!touched.some((note) => note.offset > roll.from && note.onset < roll.from + roll.span))
        roll.reveal(touched[0].onset);
      this.sound(touched);
    });
  }

  // `change` is given the selected notes, and gives those that take their place.
  replace(change, more = (edits) => edits) {
    const before = this.selection;
    const after = before.length ? change(before) : [];
    const isSame = (note, i) => ["onset", "offset", "pitch", "part"].every((x) => note[x] === after[i]?.[x]);
    if (!before.every(isSame))
      this.edit((history) => history.push(more(replaced(history.now, this.piece.notes, before, after))));
  }

  transpose(steps) {
    this.replace((notes) => transposed(notes, steps, this.piece));
  }

  // On the sheet it is from the length that is written.
  stretch(by) {
    const { isSheet, shown } = this.state;
    const { notes = [], ends } = (isSheet && shown.sheet.drawn) || {};
    const written = new Map(notes.map((note, index) => [note, ends[index]]));
    const step = (isSheet ? 2 : 1) * by * this.step;
    const endOf = (note) => {
      const end = (!note.hasSetLength && written.get(note)) || note.offset;
      return Math.max(end + step, (note.onset + end) / 2);
    };
    this.replace((selection) => stretched(selection, endOf));
  }

  // To the part of a key, or to one of `NEW_PARTS`.
  give(to) {
    const { byKey, parts } = this.piece;
    const fields = NEW_PARTS[to]?.[1];
    const part = fields ? { ...fields, key: Math.min(0, ...byKey.keys()) - 1 } : byKey.get(Number(to));
    const name = fields?.name || `Part ${parts.length + 1}`;
    const create = (edits) => withPart(edits, part.key, { ...fields, name });
    this.replace((notes) => given(notes, part, this.piece), fields && create);
  }

  // A name that the model gave is that of its instrument, and goes with it.
  setPart(key, changes) {
    const name = this.state.shown.edits.parts[key]?.name ?? "";
    this.edit((history) => history.push(withPart(history.now, key, { name, ...changes })));
    const own = this.piece.notes.filter((note) => note.part === key);
    const next = own.find((note) => note.onset >= this.viewer.player.time) ?? own[0];
    if (next && "program" in changes) this.sound([next]);
  }

  // It is like the selected note, or else like the nearest that is, or is not, a drum's.
  add({ onset, pitch, drums }) {
    const { isDrum, parts } = this.piece;
    const distance = (note) => Math.abs(note.onset - onset) + Math.abs(note.pitch - pitch) / 3;
    const isAlike = (note) => isDrum(note) === drums;
    const like =
      this.selection.findLast(isAlike) ??
      this.unmuted.filter(isAlike).sort((a, b) => distance(a) - distance(b))[0];
    const part = like?.part ?? (parts.find((x) => x.drums === drums) ?? parts[0]).key;
    const length = like ? Math.min((like.release ?? like.offset) - like.onset, 2) : 0.4;
    const note = { onset, offset: onset + length, pitch, velocity: like?.velocity ?? 80, part };
    this.edit((history) => history.push(replaced(history.now, [], [], [note])));
  }

  // After the selected note, or else at the playhead, on the nearest key that is free.
  addNext() {
    const { cursor, piece, viewer } = this;
    const onset = Math.min(
      cursor ? (cursor.release ?? cursor.offset) : viewer.player.time,
      viewer.player.seconds,
    );
    const like = cursor ?? this.unmuted.findLast((note) => note.onset <= onset) ?? this.unmuted[0];
    const drums = Boolean(like && piece.isDrum(like));
    const taken = viewer.roll.notes.between(onset + 1e-3, onset + TOGETHER).map((note) => note.pitch);
    const keys = drums ? [...piece.kit] : Array.from({ length: 88 }, (_, index) => 21 + index);
    const distance = (key) => Math.abs(key - (like?.pitch ?? 60) - 0.1) + 128 * taken.includes(key);
    this.add({ onset, pitch: keys.sort((a, b) => distance(a) - distance(b))[0], drums });
  }

  // What a key does, if it is one of the editor's.
  actionFor({ key, target, shiftKey, ctrlKey, metaKey }) {
    const { commands, selection } = this;
    const name = `${ctrlKey || metaKey ? "Ctrl " : ""}${key.length === 1 ? key.toLowerCase() : key}`;
    if (target.matches("select") && !name.startsWith("Ctrl")) return null;
    const part = this.piece.parts[Number(name) - 1];
    const always = {
      "Ctrl z": shiftKey ? commands.redo : commands.undo,
      "Ctrl y": commands.redo,
      "Ctrl a": () => this.select(this.unmuted),
      Enter: !target.matches("button") && (() => this.pickAtPlayhead()),
      n: commands.add,
    };
    const withSelection = {
      Escape: () => this.select([]),
      Delete: commands.delete,
      Backspace: commands.delete,
      ArrowUp: () => this.transpose(shiftKey ? 12 : 1),
      ArrowDown: () => this.transpose(shiftKey ? -12 : -1),
      ArrowLeft: () => this.walk(-1, shiftKey),
      ArrowRight: () => this.walk(1, shiftKey),
      "Ctrl ArrowLeft": shiftKey ? commands.shorter : commands.earlier,
      "Ctrl ArrowRight": shiftKey ? commands.longer : commands.later,
      ...(part && { [name]: () => this.give(part.key) }),
    };
    return always[name] || (selection.length > 0 && withSelection[name]);
  }

  // Notes that are no longer there are no longer selected.
  render({ piece, history, isEdited }, programs) {
    const present = this.selection.length ? new Set(piece.notes) : null;
    this.selection = this.selection.filter((note) => present.has(note));
    const { selection, cursor } = this;
    this.viewer.roll.selected = new Set(selection);
    if (!this.viewer.roll.selected.has(cursor)) this.cursor = selection.at(-1);
    const can = {
      undo: history.past.length,
      redo: history.future.length,
      clear: isEdited,
      add: true,
      several: true,
    };
    for (const button of document.querySelectorAll("[data-edit]"))
      button.disabled = !(can[button.dataset.edit] ?? selection.length);
    document.querySelector("[data-edit=several]").ariaPressed = this.isAdding;
    this.renderParts(piece.parts, programs);
    const [first] = selection;
    const name = first && (this.piece.isDrum(first) ? drumName : pitchName)(first.pitch);
    const one = first && `${name} at ${first.onset.toFixed(2)} s`;
    write("selected", selection.length > 1 ? counted(selection.length, "note") : (one ?? "No note selected"));
  }

  renderParts(parts, programs) {
    const list = $("give");
    if (parts !== this.listed) {
      const offered = Object.entries(NEW_PARTS).filter(
        ([, [, x]]) => !(x.drums && parts.some((part) => part.drums)),
      );
      list.replaceChildren(
        Object.assign(new Option("Part", ""), { disabled: true }),
        ...parts.map((part) => new Option(titleOf(part, programs), part.key)),
        ...offered.map(([value, [title]]) => new Option(title, value)),
      );
      this.listed = parts;
    }
    const keys = new Set(this.selection.map((note) => String(note.part)));
    const value = keys.size === 1 ? [...keys][0] : "";
    if (list.value !== value) list.value = value;
    list.disabled = !keys.size;
  }
}
