// A work's sheet music. It follows the notes and the user's choices.

import * as api from "./api.js";
import { Follower } from "./follower.js";

// The choices that take the place of a guess. `scaled` is a halved or doubled tempo, with the metre that it is in.
export const CORRECTIONS = ["time", "key", "bpm", "scaled", "downbeat", "steady", "swing"];

export class Sheet extends Follower {
  choices = {};
  drawn = null; // the server's last answer, with the `notes` that it is of; or else a `problem`
  isWanted = false;

  constructor(work) {
    super(
      () => (this.isWanted ? [work.piece, this.choices] : null),
      (piece) => this.write(piece),
    );
    this.work = work;
  }

  // Undefined clears one. A halved or doubled tempo goes with its metre, since another has other beats.
  choose(changes) {
    const { scaled } = this.choices;
    const isOutdated = "bpm" in changes || ("time" in changes && changes.time !== scaled?.time);
    const all = { ...this.choices, scaled: isOutdated ? undefined : scaled, ...changes };
    this.choices = Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
  }

  get bpm() {
    return this.choices.scaled?.bpm ?? this.choices.bpm ?? this.drawn?.bpm;
  }

  // The metre is kept, since another tempo might suggest another.
  scaleTempo(by) {
    const { scaled, time, bpm } = this.choices;
    if (bpm) return this.choose({ bpm: by * bpm });
    const factor = by * (scaled?.factor ?? 1);
    const next = { factor, bpm: by * this.bpm, time: time ?? scaled?.time ?? this.drawn.time };
    this.choose({ scaled: factor === 1 ? undefined : next });
  }

  // As the server takes them.
  get options() {
    const { scaled, ...choices } = this.choices;
    const title = this.work.name.replace(/\.[^.]*$/, "");
    return { title, ...choices, ...(scaled && { time: scaled.time, bpm: scaled.bpm }) };
  }

  async write(piece) {
    this.drawn = await api.sheet(piece, this.options).then(
      (drawn) => ({ ...drawn, notes: drawn.played.map((index) => piece.notes[index]) }),
      (error) => ({ problem: error.message }),
    );
  }

  // What has failed is asked for again.
  look(isWanted) {
    this.isWanted = isWanted;
    if (this.drawn?.problem) this.forget();
  }

  async saved(format) {
    return api.downloadSheet(format, await this.work.wantedPiece(), this.options);
  }
}
