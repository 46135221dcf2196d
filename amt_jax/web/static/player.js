// Plays the recording and its notes on one clock, which is the recording's where there is one.

import { Piano } from "./piano.js";
import { Timeline } from "./timeline.js";

const AHEAD_SECONDS = 0.25; // notes are handed to the audio thread this early
// The level and the side of the recording, and then of the notes.
const MIXES = {
  recording: [
    [1, 0],
    [0, 0],
  ],
  notes: [
    [0, 0],
    [1, 0],
  ],
  both: [
    [1, -1],
    [1, 1],
  ],
};

export class Player {
  constructor() {
    this.audio = new Audio();
    this.notes = new Timeline();
    Object.assign(this, { seconds: 0, playing: false, position: 0, hasRecording: false, mix: "recording" });
  }

  // Rejects if the browser cannot play it. Without a recording, only the notes sound.
  async load(recording, seconds) {
    this.pause();
    URL.revokeObjectURL(this.audio.src);
    Object.assign(this, { seconds, position: 0, hasRecording: false });
    if (!recording) return;
    await new Promise((resolve, reject) => {
      Object.assign(this.audio, {
        onloadeddata: resolve,
        onerror: reject,
        src: URL.createObjectURL(recording),
      });
    });
    this.seconds = seconds || this.audio.duration;
    this.hasRecording = true;
  }

  get time() {
    if (!this.playing) return this.position;
    return this.hasRecording ? this.audio.currentTime : this.position + this.context.currentTime - this.since;
  }

  async play() {
    this.connect();
    await this.context.resume();
    if (this.playing) return;
    this.playing = true;
    this.seek(this.position < this.seconds - 0.05 ? this.position : 0);
    this.timer = setInterval(() => this.schedule(), 40);
    if (this.hasRecording) await this.audio.play();
  }

  pause() {
    this.position = Math.min(this.time, this.seconds);
    this.playing = false;
    clearInterval(this.timer);
    this.audio.pause();
    this.piano?.silence();
  }

  seek(time) {
    this.position = Math.min(Math.max(time, 0), this.seconds);
    this.since = this.context?.currentTime;
    if (this.hasRecording) this.audio.currentTime = this.position;
    this.restartNotes();
  }

  setNotes(notes) {
    this.notes = notes;
    this.restartNotes();
  }

  setMix(mix) {
    this.mix = mix;
    this.channels?.forEach(({ level, side }, index) => {
      [level.gain.value, side.pan.value] = MIXES[mix][index];
    });
    this.restartNotes();
  }

  restartNotes() {
    this.piano?.silence();
    this.scheduled = null;
  }

  schedule() {
    const now = this.time;
    if (now >= this.seconds || (this.hasRecording && this.audio.ended)) return this.pause();
    if (this.mix === "recording" || this.audio.seeking) return;
    const [clock, until] = [this.context.currentTime, now + AHEAD_SECONDS];
    for (const [onset, offset, pitch, velocity] of this.notes.between(now, until)) {
      if (this.scheduled === null || onset > this.scheduled) {
        this.piano.play(
          pitch,
          velocity,
          clock + Math.max(onset - now, 0),
          clock + offset - now,
          Math.max(now - onset, 0),
        );
      }
    }
    this.scheduled = until;
  }

  // A browser lets sound begin only after a click or a key.
  connect() {
    if (this.context) return;
    const context = new AudioContext();
    this.context = context;
    this.channels = [0, 1].map(() => ({ level: new GainNode(context), side: new StereoPannerNode(context) }));
    for (const { level, side } of this.channels) level.connect(side).connect(context.destination);
    context.createMediaElementSource(this.audio).connect(this.channels[0].level);
    const limiter = new DynamicsCompressorNode(context, { threshold: -12, ratio: 6 });
    limiter.connect(this.channels[1].level);
    this.piano = new Piano(context, limiter);
    this.setMix(this.mix);
  }
}
