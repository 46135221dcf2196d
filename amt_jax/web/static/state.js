// The page's one state, and the actions that change it. Nothing here touches the document.
//
// A run builds its notes apart, and they are shown in a single step. Until then what is shown is untouched,
// so that a cancel or a failure has nothing to undo.

import * as api from "./api.js";
import { shelve } from "./keeper.js";
import { Microphone } from "./microphone.js";
import { Work } from "./work.js";

const LARGEST_REFERENCE = 100e6; // bytes
const FITTING = 0.5; // the note F1 from which a reference is taken to be a recording's own

export class State {
  settings = { models: [], purposes: {}, programs: [], mostBytes: Infinity };
  model = ""; // for the next file
  shown = null; // a Work
  run = null; // a work on its way to notes
  microphone = null;
  blank = new Work(""); // stands in until there is one
  shelf = null; // the server's list of works, while that is looked at
  isSheet = false;
  error = "";

  // `changed` is called after each change. `confirm` puts a question to the user.
  constructor(changed, confirm, wanted) {
    Object.assign(this, { changed, confirm });
    this.ready = Promise.all([api.settings(), api.works()]).then(([settings, { works }]) => {
      Object.assign(this, { settings, model: settings.models[0] });
      const last = works.find(({ id }) => id === wanted) ?? works[0];
      if (last) this.reopen(last);
    });
    this.act(() => this.ready);
  }

  get phase() {
    if (this.microphone?.hasBegun) return "live";
    return this.run ? "working" : this.shown ? "done" : "empty";
  }

  // What the page is about at the moment: a `work`, and the `options` that make its notes.
  get subject() {
    const { microphone, run, shown } = this;
    if (this.phase === "live") return microphone;
    return run ?? { work: shown ?? this.blank, options: shown?.heard.options ?? { model: this.model } };
  }

  get wouldLoseWork() {
    return this.phase === "live" || Boolean(this.shown && !this.shown.keeper.isSafe);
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

  // `change` is given the shown work.
  change(change) {
    return this.act(() => {
      change(this.shown);
      this.catchUp();
    });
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
    if (file && !this.mayReplace()) return;
    const others = [...recordings.slice(1), ...references.slice(1)].map(({ name }) => name);
    if (others.length)
      this.error = `The page takes one recording and one reference at a time. Left out: ${others.join(", ")}.`;
    if (file?.name.endsWith(".json")) this.reopen({ id: await shelve(file), name: file.name });
    else if (file) this.transcribe(this.newWork(file.name, { file }), { model: this.model });
    if (reference) await this.setReference(reference, !file);
  }

  // Changes the model, the track or the tuning, for which the network must run again.
  choose(changes) {
    const { work, options } = this.subject;
    this.model = changes.model ?? this.model;
    if (work !== this.blank) this.transcribe(work, { ...options, ...changes });
  }

  cancel() {
    const { run, shown } = this;
    if (!run) return;
    this.replaceRun(null);
    if (!shown) this.blank.reference = run.work.reference;
    else if (shown.heard.id) this.model = shown.heard.options.model;
    if (shown?.decoder.failure) shown.decoding = shown.heard.decoding;
    this.catchUp();
  }

  // Null removes it. One that came alone may be meant for the next recording.
  async setReference(file, cameAlone) {
    const { work } = this.subject;
    work.reference = file && {
      name: file.name,
      file: new File([await api.readable(file)], file.name),
      cameAlone,
    };
    this.catchUp();
  }

  look(isSheet) {
    this.isSheet = isSheet;
    this.shown.sheet.look(isSheet);
    this.catchUp();
  }

  // Whatever else is going on goes on until the microphone is really heard.
  async listen() {
    if (!this.mayReplace()) return;
    const microphone = new Microphone(this.changed);
    this.microphone = microphone;
    const { file, transcription, piece, isCutShort } = await microphone
      .listen((name) => {
        microphone.work = this.newWork(name, { isTake: true });
        this.replaceRun(null);
      })
      .finally(() => {
        if (this.microphone === microphone) this.microphone = null;
      });
    const work = Object.assign(microphone.work, { file, audio: file });
    work.hear({ ...transcription, decoding: work.decoding }, piece);
    this.show(work);
    if (!isCutShort) this.transcribe(work, { model: "auto" });
  }

  stopListening() {
    this.microphone?.stop();
    if (this.phase !== "live") this.microphone = null;
  }

  async browse() {
    this.shelf = await api.works();
  }

  reopen({ id, name }) {
    const work = new Work(name, id);
    this.start(work, { model: this.model }, async (run) => {
      const { signal } = run.stopper;
      run.progress = { opening: true };
      work.keeper.restore(await api.work(id, signal));
      work.audio = await api.playable(id, work.heard.options.track, signal).catch(() => null);
    });
  }

  async remove({ id, name, isPrecious }) {
    if (isPrecious && !this.confirm(`Remove ${name}, with its sound and your corrections?`)) return;
    await api.remove(id);
    if (this.run?.work.id === id) this.cancel();
    if (this.shown?.id === id) this.shown = null;
    await this.browse();
  }

  // If a run is under way, the user has agreed already.
  mayReplace() {
    return (
      !this.shown?.keeper.failure ||
      Boolean(this.run || this.microphone) ||
      this.confirm(`Your work on ${this.shown.name} could not be kept. Leave it all the same?`)
    );
  }

  // It gets a reference that came before it, unless that is plainly the last recording's.
  newWork(name, fields) {
    const last = this.run?.work ?? this.shown ?? this.blank;
    const { reference } = last;
    const isNamedFor = (other) => stem(reference.name) === stem(other);
    const { scores, isMisfit } = last.shownComparison ?? {};
    const isLasts = () => isNamedFor(last.name) || isMisfit || scores?.note_f1 >= FITTING;
    const goesOn =
      reference && (last === this.blank || isNamedFor(name) || (reference.cameAlone && !isLasts()));
    this.blank.reference = null;
    return Object.assign(new Work(name), fields, {
      reference: goesOn ? { ...reference, cameAlone: false } : null,
    });
  }

  replaceRun(run) {
    this.run?.stopper.abort();
    this.run = run;
  }

  // `prepare` is given the run. It may give a last step, which is taken only if the run is still wanted.
  start(work, options, prepare) {
    this.stopListening();
    const run = { work, options, stopper: new AbortController(), progress: {} };
    this.replaceRun(run);
    this.reporting(async () => {
      try {
        const finish = await prepare(run);
        if (this.run !== run) return;
        finish?.();
        this.run = null;
        this.show(work);
      } catch (error) {
        if (this.run !== run) return;
        this.cancel();
        throw error;
      }
    });
  }

  show(work) {
    const { id, options } = work.heard;
    if (id && this.settings.models.includes(options.model)) this.model = options.model;
    this.shown = work;
    this.look(this.isSheet);
  }

  transcribe(work, options) {
    this.start(work, options, async (run) => {
      const { signal } = run.stopper;
      const tell = (progress) => {
        run.progress = progress;
        this.changed();
      };
      const { decoding } = work;
      const hasAudio = work.audio && work.heard.options.track === options.track;
      const audio = hasAudio
        ? work.audio
        : work.withSound((id) => api.playable(id, options.track, signal)).catch(() => null);
      const transcription = await work.withSound((id) => api.transcribe(id, options, tell, signal));
      const piece = await api.notes(transcription.id, decoding, signal);
      tell({ copying: !hasAudio });
      const copy = await audio;
      return () => {
        work.hear({ ...transcription, options, decoding }, piece);
        Object.assign(work, { audio: copy, decoding });
      };
    });
  }

  // Until the server's side of a work is what the controls say. One that is no longer shown is only kept.
  catchUp(work = this.shown) {
    if (!work) return;
    const { keeper, decoder, comparer, sheet } = work;
    const isShown = () => work === this.shown && !this.run;
    for (const follower of isShown() ? [keeper, decoder, comparer, sheet] : [keeper]) {
      if (!follower.isBehind || follower.asking) continue;
      this.reporting(async () => {
        try {
          await follower.catchUp();
        } catch (error) {
          if (follower === keeper ? work === this.shown : !isShown()) return;
          if (follower !== decoder || !error.forgotten) throw error;
          this.transcribe(work, work.heard.options);
        } finally {
          this.catchUp(work);
        }
      });
    }
  }
}

function stem(name) {
  return name.split(".")[0];
}

function checkSize(file, most) {
  if (file?.size > most)
    throw new Error(`${file.name}: it is larger than ${size(most)}; use the command, or split it.`);
}

export function size(bytes) {
  const [unit, name] = bytes < 1e9 ? [1e6, "MB"] : [1e9, "GB"];
  return `${Number((bytes / unit).toFixed(1))} ${name}`;
}
