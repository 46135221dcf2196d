// A result's sheet music. It follows the notes, the user's corrections and the width of the window.

import * as api from "./api.js";

export class Sheet {
  drawn = null; // the server's last answer, or else a `problem`
  answered = ""; // the question that it is for
  asking = false;

  constructor(result) {
    this.result = result;
  }

  // Any of `time`, `key`, `bpm` and `downbeat`. They belong to the recording, so they outlast a new run.
  get corrections() {
    return this.result.recording.corrections ?? {};
  }

  // Null has everything guessed again.
  correct(changes) {
    this.result.recording.corrections = changes && { ...this.corrections, ...changes };
  }

  // The metre is kept, since another tempo might suggest another.
  scaleTempo(factor) {
    const { corrections, drawn } = this;
    this.correct({ time: corrections.time || drawn.time, bpm: factor * (corrections.bpm ?? drawn.bpm) });
  }

  get query() {
    const { decoding, recording } = this.result;
    return { ...decoding, ...this.corrections, title: recording.name.replace(/\.[^.]*$/, "") };
  }

  isBehind(width) {
    return this.answered !== JSON.stringify({ ...this.query, width });
  }

  async catchUp(width) {
    const query = { ...this.query, width };
    this.asking = true;
    this.drawn = await this.result
      .ask((id) => api.sheet(id, query))
      .catch((error) => ({ pages: [], problem: error.message }));
    Object.assign(this, { asking: false, answered: JSON.stringify(query) });
  }

  // What has failed is asked for again.
  retry() {
    if (this.drawn?.problem) this.answered = "";
  }

  file(format) {
    return this.result.ask((id) => api.downloadSheet(id, format, this.query));
  }
}
