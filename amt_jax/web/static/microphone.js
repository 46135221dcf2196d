// Streams the microphone to the server, and gathers the notes that come back.

import { NO_ANSWER } from "./api.js";

// A browser's voice processing takes held notes for noise.
const UNPROCESSED = {
  echoCancellation: false,
  noiseSuppression: false,
  autoGainControl: false,
  channelCount: 1,
  latency: 0, // as low as the device allows
};
const DRAWN_NOTES = 2000;
const CUT_SHORT = "The server stopped, and the take with it. Its notes are kept, and can still be saved.";

export class Microphone {
  options = { model: "live" };
  recording = null;
  rows = []; // a note that still sounds has no end yet
  seconds = 0;
  hasBegun = false;
  stopper = new AbortController();

  // Resolves to the take, with its notes, once it has ended. A stop before it has begun aborts it.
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
      return await this.converse(context, stream, onBegin);
    } finally {
      for (const track of stream.getTracks()) track.stop();
      context.close();
    }
  }

  stop() {
    this.stopper.abort();
  }

  get isStopping() {
    return this.stopper.signal.aborted;
  }

  converse(context, stream, onBegin) {
    const socket = new WebSocket(
      new URL(`api/live?rate=${context.sampleRate}`, location.href.replace("http", "ws")),
    );
    const mono = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
    const capture = new AudioWorkletNode(context, "capture", mono);
    capture.port.onmessage = ({ data }) => {
      this.seconds += data.length / context.sampleRate;
      socket.send(data);
    };
    stream.getTracks()[0].onended = () => this.stop(); // it was unplugged
    return new Promise((resolve, reject) => {
      const fail = (message) => (this.hasBegun ? resolve(this.salvaged()) : reject(new Error(message)));
      this.stopper.signal.onabort = () => {
        capture.port.onmessage = null;
        if (this.hasBegun) socket.send("stop");
        else reject(this.stopper.signal.reason);
      };
      socket.onclose = () => fail(NO_ANSWER);
      socket.onmessage = ({ data }) => {
        for (const event of JSON.parse(data)) {
          if (event.type === "ready") {
            context.createMediaStreamSource(stream).connect(capture);
            this.hasBegun = true;
            onBegin();
          } else if (event.type === "done") resolve({ ...event, ...this.options });
          else if (event.type === "error") fail(event.error);
          else this.hear(event);
        }
      };
    }).finally(() => socket.close());
  }

  hear({ type, time, pitch, velocity }) {
    if (type === "note_on") this.rows.push([time, Infinity, pitch, velocity]);
    if (type === "note_off") this.rows.findLast((row) => row[2] === pitch)[1] = time;
  }

  // What the server would have answered, from what it told before it went.
  salvaged() {
    const { seconds, options } = this;
    const notes = this.ended(this.rows);
    return { id: "unknown", thresholds: {}, notes, pedal: [], seconds, warnings: [CUT_SHORT], ...options };
  }

  get latestNotes() {
    return this.ended(this.rows.slice(-DRAWN_NOTES));
  }

  // In order of onset, with those that still sound reaching just past the present.
  ended(rows) {
    return rows
      .map(([onset, offset, ...key]) => [onset, Math.min(offset, this.seconds + 0.01), ...key])
      .sort((a, b) => a[0] - b[0]);
  }
}
