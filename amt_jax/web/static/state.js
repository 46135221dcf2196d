// The page's one state, and the actions that change it. Nothing here touches the document.
//
// A run or a take builds its result apart, and replaces the shown one in a single step. Until then the
// shown one is untouched, so that a cancel or a failure has nothing to undo.

import * as api from "./api.js";
import { Microphone } from "./microphone.js";
import { Result } from "./result.js";

const LARGEST_REFERENCE = 100e6; // bytes

export class State {
  settings = { models: [], purposes: {}, programs: [], mostBytes: Infinity };
  model = ""; // for the next file
  shown = null; // a Result
  run = null; // a file on its way to a result
  microphone = null;
  // A recording has a name, a file unless it is a take, and a reference. This stands in until there is one.
  blank = { name: "", reference: null };
  sheetWidth = null; // millimetres, while the sheet music is looked at
  error = "";

  // `changed` is called after each change. `confirm` puts a question to the user.
  constructor(changed, confirm) {
    Object.assign(this, { changed, confirm });
    this.ready = api.settings().then((settings) => {
      Object.assign(this, { settings, model: settings.models[0] });
    });
    this.act(() => this.ready);
  }

  get phase() {
    if (this.microphone?.hasBegun) return "live";
    return this.run ? "working" : this.shown ? "done" : "empty";
  }

  // What the page is about at the moment. It has a `recording`, and the `options` that make its notes.
  get subject() {
    if (this.phase === "live") return this.microphone;
    return this.run ?? this.shown ?? { recording: this.blank, options: { model: this.model } };
  }

  get hasUnsavedTake() {
    const { shown } = this;
    return this.phase === "live" || Boolean(shown?.isTake && !shown.saved && shown.view.notes.length);
  }

  // Runs one of the user's actions, and shows what it fails with.
  async act(action) {
    this.error = "";
    await this.reporting(action);
  }

  async reporting(action) {
    try {
      const done = action();
      queueMicrotask(this.changed);
      await done;
    } catch (error) {
      if (error.name !== "AbortError") this.error = error.message;
    }
    this.changed();
  }

  // Opens the first recording, and compares it with the first note file.
  async open({ recordings, references, folders }) {
    await this.ready;
    const [[file], [reference]] = [recordings, references];
    if (folders.length) throw new Error(`${folders[0].name}: it is a folder; drop a file from inside it.`);
    if (file && this.phase === "live")
      throw new Error(`${file.name}: the microphone is on; press Stop, and then open it.`);
    checkSize(file, this.settings.mostBytes);
    checkSize(reference, LARGEST_REFERENCE);
    if (file && !this.mayReplaceTake()) return;
    const others = [...recordings.slice(1), ...references.slice(1)].map(({ name }) => name);
    if (others.length)
      this.error = `The page takes one recording and one reference at a time. Left out: ${others.join(", ")}.`;
    if (file) this.start({ ...this.takeBlank(), name: file.name, file }, { model: this.model });
    if (reference) await this.setReference(reference);
  }

  // Changes the model, the track or the tuning, for which the network must run again.
  choose(changes) {
    const { recording, options } = this.subject;
    this.model = changes.model ?? this.model;
    if (recording.file) this.start(recording, { ...options, ...changes });
  }

  cancel() {
    const { run, shown } = this;
    if (!run) return;
    this.replaceRun(null);
    if (!shown) this.blank.reference = run.recording.reference;
    else if (!shown.isTake) this.model = shown.options.model;
    this.catchUp();
  }

  decode(changes) {
    this.shown.decoding = { ...this.shown.decoding, ...changes };
    this.catchUp();
  }

  // Null removes it. The page keeps a copy, since it needs it again whenever the network runs.
  async setReference(file) {
    const { recording } = this.subject;
    recording.reference = file && new File([await api.readable(file)], file.name);
    this.catchUp();
  }

  // Hands `deliver` the shown notes as a file, and a name for it.
  async save(format, deliver) {
    const { shown } = this;
    deliver(await shown.file(format), shown.recording.name, format);
    shown.saved = true;
  }

  // Null goes back to the roll.
  lookAtSheet(width) {
    this.sheetWidth = width;
    this.changeSheet((sheet) => sheet.retry());
  }

  changeSheet(change) {
    change(this.shown.sheet);
    this.catchUp();
  }

  // Its MIDI gets another name than that of the plain notes.
  async saveSheet(format, deliver) {
    const { sheet, recording } = this.shown;
    deliver(await sheet.file(format), recording.name, format === "mid" ? "bars.mid" : format);
  }

  // Whatever else is going on goes on until the microphone is really heard.
  async listen() {
    if (!this.mayReplaceTake()) return;
    const microphone = new Microphone();
    this.microphone = microphone;
    try {
      const take = await microphone.listen(() => {
        this.replaceRun(null);
        microphone.recording = { ...this.takeBlank(), name: "microphone" };
        this.changed();
      });
      this.shown = new Result(microphone.recording, microphone.options, take, take, null);
    } finally {
      if (this.microphone === microphone) this.microphone = null;
    }
    this.catchUp();
  }

  stopListening() {
    this.microphone?.stop();
    if (this.phase !== "live") this.microphone = null;
  }

  // If a run is under way, the user has agreed already.
  mayReplaceTake() {
    return (
      !this.hasUnsavedTake ||
      Boolean(this.run || this.microphone) ||
      this.confirm("The take from the microphone is not saved. Replace it?")
    );
  }

  // A reference that came first goes to the first recording.
  takeBlank() {
    const { reference } = this.blank;
    this.blank.reference = null;
    return { reference };
  }

  replaceRun(run) {
    this.run?.stopper.abort();
    this.run = run;
  }

  start(recording, options) {
    this.stopListening();
    const run = { recording, options, stopper: new AbortController(), progress: {} };
    this.replaceRun(run);
    this.reporting(async () => {
      try {
        const result = await this.transcribe(run);
        if (this.run !== run) return;
        Object.assign(this, { shown: result, run: null });
        this.catchUp();
      } catch (error) {
        if (this.run !== run) return;
        this.cancel();
        throw error;
      }
    });
  }

  async transcribe(run) {
    const { recording, options } = run;
    const { signal } = run.stopper;
    const tell = (progress) => {
      run.progress = progress;
      this.changed();
    };
    const { shown } = this;
    const hasAudio = shown?.recording === recording && shown.options.track === options.track;
    const audio = hasAudio
      ? shown.audio
      : api.playable(recording.file, options.track, signal).catch(() => null);
    const transcription = await api.transcribe(recording.file, options, tell, signal);
    const view = await api.notes(transcription.id, transcription.thresholds, signal);
    tell({ copying: !hasAudio });
    return new Result(recording, options, transcription, view, await audio);
  }

  // One request at a time for each, until the shown notes and their sheet are what the controls say.
  catchUp() {
    const { shown, sheetWidth } = this;
    if (this.run || !shown) return;
    if (shown.isBehind && !shown.asking)
      this.reporting(() => shown.catchUp(() => this.shown === shown)).then(() => this.catchUp());
    if (sheetWidth && shown.sheet.isBehind(sheetWidth) && !shown.sheet.asking)
      this.reporting(() => shown.sheet.catchUp(sheetWidth)).then(() => this.catchUp());
  }
}

function checkSize(file, most) {
  if (file?.size > most)
    throw new Error(`${file.name}: it is larger than ${size(most)}; use the command, or split it.`);
}

export function size(bytes) {
  return bytes < 1e9 ? `${bytes / 1e6} MB` : `${bytes / 1e9} GB`;
}
