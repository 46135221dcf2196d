// A work's sheet music. It follows the notes and the user's choices.

import * as api from "./api.js";
import { Follower } from "./follower.js";

// The choices that take the place of a guess. `pace` is the factor of a halved or doubled tempo.
export const CORRECTIONS = ["time", "key", "bpm", "pace", "downbeat", "steady", "swing"];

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

  // Undefined clears one. A pace goes with its metre and tempo, since others have other beats.
  choose(changes) {
    const isOutdated = "bpm" in changes || "time" in changes;
    const all = { ...this.choices, ...(isOutdated && { pace: undefined }), ...changes };
    this.choices = Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
  }

  // Even before the server has answered for the latest pace.
  get bpm() {
    const { drawn, choices } = this;
    return (drawn?.bpm * (choices.pace ?? 1)) / drawn?.pace;
  }

  scaleTempo(by) {
    const pace = by * (this.choices.pace ?? 1);
    this.choose({ pace: pace === 1 ? undefined : pace });
  }

  // As the server takes them.
  get options() {
    return { title: this.work.name.replace(/\.[^.]*$/, ""), ...this.choices };
  }

  async write(piece) {
    const { pace = 1 } = this.choices;
    this.drawn = await api.sheet(piece, this.options).then(
      (drawn) => ({ ...drawn, pace, notes: drawn.played.map((index) => piece.notes[index]) }),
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
