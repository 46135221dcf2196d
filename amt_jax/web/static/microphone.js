// Records the microphone, streams it to the server, and gathers the notes that come back.

import { NO_ANSWER } from "./api.js";
import { inOrder } from "./edits.js";
import { wavFile } from "./take.js";

// A browser's voice processing takes held notes for noise.
const UNPROCESSED = {
  echoCancellation: false,
  noiseSuppression: false,
  autoGainControl: false,
  channelCount: 1,
  latency: 0, // as low as the device allows
};
const DRAWN_NOTES = 2000;
const SILENT_SECONDS = 3;
const PARTS = [{ key: 0, name: "", program: null, drums: false }];
const CUT_SHORT = "The server stopped, and the take with it. Its sound and its notes can still be saved.";

export class Microphone {
  options = { model: "live" };
  work = null;
  notes = []; // one that still sounds has no end yet
  blocks = [];
  seconds = 0;
  level = 0; // the recent peak
  hasBegun = false; // whether sound is being recorded
  isReady = false; // whether the model is hearing it too
  hasSounded = false;
  isSilent = false; // whether nothing but zeros has come, for a while
  stopper = new AbortController();

  constructor(changed) {
    this.changed = changed;
  }

  // Resolves to the take once it has ended. A stop before it has begun aborts it. `onBegin` is given its name.
  async listen(onBegin) {
    const { signal } = this.stopper;
    const stream = await navigator.mediaDevices.getUserMedia({ audio: UNPROCESSED }).catch(() => {
      signal.throwIfAborted();
      throw new Error("No microphone can be used; connect one, and let this page use it.");
    });
    const context = new AudioContext();
    try {
      await context.audioWorklet.addModule("capture.js");
      signal.throwIfAborted();
      const name = `take ${new Date().toLocaleString("sv").replaceAll(":", "-")}.wav`;
      const problem = await this.converse(context, stream, () => onBegin(name));
      return this.take(wavFile(this.blocks, context.sampleRate, name), problem);
    } finally {
      for (const track of stream.getTracks()) track.stop();
      context.close();
    }
  }

  stop() {
    this.stopper.abort();
  }

  // Resolves to what ended the take, unless the user did. Sound waits in the socket while the model starts.
  converse(context, stream, onBegin) {
    const socket = new WebSocket(
      new URL(`api/live?rate=${context.sampleRate}`, location.href.replace("http", "ws")),
    );
    const mono = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
    const capture = new AudioWorkletNode(context, "capture", mono);
    capture.port.onmessage = ({ data }) => {
      if (!this.hasBegun) onBegin();
      this.record(data, context.sampleRate);
      socket.send(data);
    };
    stream.getTracks()[0].onended = () => this.stop(); // it was unplugged
    return new Promise((resolve, reject) => {
      const end = (problem, error) => (this.hasBegun ? resolve(problem) : reject(error));
      this.stopper.signal.onabort = () => end(null, this.stopper.signal.reason);
      socket.onopen = () => context.createMediaStreamSource(stream).connect(capture);
      socket.onclose = () => end(CUT_SHORT, new Error(NO_ANSWER));
      socket.onmessage = ({ data }) => {
        for (const event of JSON.parse(data)) {
          if (event.type === "error") end(event.error, new Error(event.error));
          else this.hear(event);
        }
      };
    }).finally(() => {
      capture.port.onmessage = null;
      socket.close();
    });
  }

  record(samples, rate) {
    this.blocks.push(Int16Array.from(samples, (sample) => 32767 * Math.min(Math.max(sample, -1), 1)));
    this.seconds += samples.length / rate;
    this.level = Math.max(0.95 * this.level, ...samples.map(Math.abs));
    this.hasSounded ||= this.level > 0;
    const isSilent = this.seconds > SILENT_SECONDS && !this.hasSounded;
    if (this.hasBegun && isSilent === this.isSilent) return;
    Object.assign(this, { hasBegun: true, isSilent });
    this.changed();
  }

  hear({ type, time, pitch, velocity }) {
    if (type === "note_on") this.notes.push({ onset: time, offset: Infinity, pitch, velocity, part: 0 });
    if (type === "note_off") this.notes.findLast((note) => note.pitch === pitch).offset = time;
    if (type !== "ready") return;
    this.isReady = true;
    this.changed();
  }

  // With the live notes, which stand until a better model has heard the sound.
  take(file, problem) {
    const { seconds, options } = this;
    const transcription = {
      ...options,
      options,
      seconds,
      tuning: 440,
      thresholds: {},
      warnings: problem ? [problem] : [],
    };
    return { file, transcription, piece: this.pieceOf(this.notes), isCutShort: problem === CUT_SHORT };
  }

  get latest() {
    return this.pieceOf(this.notes.slice(-DRAWN_NOTES));
  }

  // Those that still sound reach just past the present.
  pieceOf(notes) {
    const ended = notes.map((note) => ({ ...note, offset: Math.min(note.offset, this.seconds + 0.01) }));
    return { notes: ended.filter((note) => note.offset > note.onset).sort(inOrder), parts: PARTS };
  }
}
