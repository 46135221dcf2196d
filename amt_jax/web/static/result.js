// A finished transcription of one recording. Its notes follow the sliders and the reference.

import * as api from "./api.js";
import { Sheet } from "./sheet.js";
import { takeFile } from "./take.js";

const NO_REFERENCE = { reference: null, warnings: [] };

export class Result {
  // `transcription` is the server's answer, and `view` the notes at its thresholds. A take has no `audio`.
  constructor(recording, options, transcription, view, audio) {
    Object.assign(this, { recording, options, transcription, audio });
    this.decoding = transcription.thresholds; // as the user wants it
    this.view = { ...view, decoding: this.decoding, reference: null }; // as it is drawn
    this.sent = NO_REFERENCE; // the one that the server has, with its warnings
    this.asking = false;
    this.saved = false;
    this.sheet = new Sheet(this);
  }

  get isTake() {
    return !this.recording.file;
  }

  get warnings() {
    const ofReference = this.sent.reference === this.view.reference ? this.sent.warnings : [];
    return [...this.transcription.warnings, ...ofReference];
  }

  get isBehind() {
    return this.view.decoding !== this.decoding || this.view.reference !== this.recording.reference;
  }

  // Asks for the view that is wanted now. If that fails, what is wanted goes back to what is drawn.
  async catchUp(isCurrent) {
    const { decoding, recording } = this;
    const { reference } = recording;
    this.asking = true;
    try {
      this.view = { ...(await this.viewOf(decoding, reference)), decoding, reference };
    } catch (error) {
      if (!isCurrent()) return;
      if (this.decoding === decoding) this.decoding = this.view.decoding;
      if (recording.reference === reference) recording.reference = this.view.reference;
      throw error;
    } finally {
      this.asking = false;
    }
  }

  viewOf(decoding, reference) {
    if (!reference && decoding === this.view.decoding) return { ...this.view, comparison: undefined };
    return this.ask(async (id) => {
      if (reference !== this.sent.reference)
        this.sent = { ...(await api.setReference(id, reference)), reference };
      return api.notes(id, decoding);
    });
  }

  // A take cannot be played again, so it is saved even without the server.
  file(format) {
    const { decoding } = this;
    return this.ask((id) => api.download(id, format, decoding)).catch((error) => {
      if (!this.isTake) throw error;
      return takeFile(this.transcription.notes, format, Number(decoding.program ?? 0));
    });
  }

  // The server keeps only a few transcriptions. It is reminded of a take that it has forgotten.
  async ask(question) {
    try {
      return await question(this.transcription.id);
    } catch (error) {
      if (!(error.forgotten && this.isTake)) throw error;
      this.transcription.id = (await api.keepTake(takeFile(this.transcription.notes, "csv"))).id;
      this.sent = NO_REFERENCE;
      return question(this.transcription.id);
    }
  }
}
