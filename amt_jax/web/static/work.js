// One recording, and all that has been made of it. Nothing here touches the document.

import * as api from "./api.js";
import { applied, History, NO_EDITS, withKeys } from "./edits.js";
import { Follower } from "./follower.js";
import { Keeper } from "./keeper.js";
import { clamp } from "./notes.js";
import { Sheet } from "./sheet.js";
import { takeFile } from "./take.js";

export class Work {
  file = null; // unless it was opened from the server's shelf
  isTake = false;
  heard = null; // the server's transcription, with its notes and parts, and the `options` and `decoding` of those
  audio = null;
  decoding = {}; // the thresholds that the user has moved
  bends = false;
  history = new History(NO_EDITS);
  reference = null; // has a `name`, and a `file` or what the server has `read` in that
  comparison = null;
  sheet = new Sheet(this);
  keeper = new Keeper(this);
  decoder = new Follower(
    () => (this.heard && this.decoding !== this.heard.decoding ? [this.decoding, this.heard] : null),
    (decoding, heard) => this.decode(decoding, heard),
  );
  comparer = new Follower(
    () => this.reference && this.heard && [this.reference, this.piece],
    (reference, piece) => this.compare(reference, piece),
  );

  constructor(name, id = crypto.randomUUID()) {
    Object.assign(this, { name, id });
  }

  get edits() {
    return this.history.now;
  }

  // The notes and parts, with the edits.
  get piece() {
    const { heard, edits } = this;
    if (this.made?.heard !== heard || this.made.edits !== edits)
      this.made = { heard, edits, piece: applied(heard, edits) };
    return this.made.piece;
  }

  get isEdited() {
    const { removed, added, parts } = this.edits;
    return removed.length + added.length + Object.keys(parts).length > 0;
  }

  // One that is not read yet may prove unreadable.
  get readReference() {
    return this.reference && (this.reference.read ? this.reference : (this.comparison?.reference ?? null));
  }

  get shownComparison() {
    return this.comparison?.reference === this.reference ? this.comparison : null;
  }

  get warnings() {
    const comparison = this.shownComparison;
    return [
      ...this.heard.warnings,
      ...(comparison ? [...comparison.reference.read.warnings, ...comparison.warnings] : []),
    ];
  }

  // Gives the server the sound, if it lacks that, and asks it something that needs it.
  withSound(question) {
    const ask = async () => {
      this.upload ??= this.file && api.upload(this.id, this.file);
      await this.upload?.catch((error) => {
        this.upload = null;
        throw error;
      });
      return question(this.id);
    };
    return ask().catch((error) => {
      if (!(error.forgotten && this.file)) throw error;
      this.upload = null;
      return ask();
    });
  }

  // Takes new notes from a model. The edits follow if another tuning has moved every key.
  hear(transcription, piece) {
    const semitones = this.heard ? Math.round(12 * Math.log2(this.heard.tuning / transcription.tuning)) : 0;
    this.heard = { ...transcription, ...withKeys(piece, transcription.model, this.heard?.parts) };
    if (!semitones) return;
    const drums = this.piece.parts
      .concat(this.heard.parts)
      .filter((part) => part.drums)
      .map((part) => part.key);
    const move = (x) => (drums.includes(x.part) ? x : { ...x, pitch: clamp(x.pitch + semitones, 0, 127) });
    this.history.rewrite((edits) => ({
      ...edits,
      removed: edits.removed.map(move),
      added: edits.added.map(move),
    }));
  }

  // If that fails, the sliders go back. If the server has forgotten the activations, the state runs it again.
  async decode(decoding, heard) {
    try {
      const piece = await api.notes(heard.id, decoding);
      if (this.heard === heard) this.hear({ ...heard, decoding }, piece);
    } catch (error) {
      if (!error.forgotten && this.decoding === decoding) this.decoding = this.heard.decoding;
      throw error;
    }
  }

  // A reference that cannot be read gives way to the one before it.
  async compare(reference, piece) {
    try {
      reference.read ??= await api.readReference(reference.file);
    } catch (error) {
      if (this.reference === reference) this.reference = this.comparison?.reference ?? null;
      throw error;
    }
    const truth = reference.read.piece;
    const found = await api.compare({
      estimate: piece,
      name: this.name,
      reference: truth,
      referenceName: reference.name,
    });
    const kinds = new Map([
      ...found.hits.map((index) => [piece.notes[index], "hit"]),
      ...found.false.map((index) => [piece.notes[index], "false"]),
    ]);
    const misses = found.misses.map((index) => truth.notes[index]);
    this.comparison = { ...found, reference, kinds, misses, parts: truth.parts };
  }

  // As the controls say, even if the roll is not yet so.
  async wantedPiece() {
    const { heard, decoding, edits } = this;
    if (decoding === heard.decoding) return this.piece;
    return applied(withKeys(await api.notes(heard.id, decoding), heard.model, heard.parts), edits);
  }

  // A take cannot be played again, so it is saved even without the server.
  async saved(format) {
    if (format === "wav") return this.file ?? api.sound(this.id);
    if (format === "work.json") return this.keeper.asFile();
    const piece = await this.wantedPiece();
    return api.download(format, piece, this.bends).catch((error) => {
      if (!this.isTake) throw error;
      return takeFile(piece, format);
    });
  }
}
