// Plays the recording and its notes on one clock, which follows the recording where there is one.

import { Mixer } from "./mixer.js";
import { Piano } from "./piano.js";
import { Timeline } from "./timeline.js";

const AHEAD_SECONDS = 0.25; // notes are handed to the audio thread this early

export class Player {
  audio = new Audio();
  recording = null;
  notes = new Timeline();
  sustains = false;
  mix = "recording";
  start = 0; // where an excerpt's sound begins among the notes
  position = 0;
  playing = false;

  // `changed` is called when the recording's length becomes known, or it proves unplayable.
  constructor(changed) {
    this.audio.onloadedmetadata = changed;
    this.audio.onerror = () => {
      this.load(null, this.statedSeconds);
      changed();
    };
  }

  // Without a recording, only the notes sound. Without `seconds`, the length is the recording's own.
  load(recording, seconds) {
    this.pause();
    URL.revokeObjectURL(this.audio.src);
    Object.assign(this, { recording, statedSeconds: seconds, position: this.start });
    if (recording) this.audio.src = URL.createObjectURL(recording);
    this.mixer?.reset(recording);
    this.setMix(this.mix);
  }

  get seconds() {
    return this.statedSeconds ?? ((this.recording && this.start + this.audio.duration) || this.notes.end);
  }

  get heardMix() {
    return this.recording ? this.mix : "notes";
  }

  get time() {
    if (!this.playing) return this.position;
    if (this.recording) return this.start + this.audio.currentTime;
    return this.position + this.context.currentTime - this.since;
  }

  async play() {
    this.connect();
    this.playing = true;
    this.seek(this.position < this.seconds - 0.05 ? this.position : this.start);
    this.timer = setInterval(() => this.schedule(), 40);
    await Promise.all([this.context.resume(), this.recording && this.audio.play()]);
  }

  pause() {
    this.position = Math.min(this.time, this.seconds);
    this.playing = false;
    clearInterval(this.timer);
    this.audio.pause();
    this.piano?.silence();
  }

  seek(time) {
    this.position = Math.min(Math.max(time, this.start), this.seconds);
    this.since = this.context?.currentTime;
    if (this.recording) this.audio.currentTime = this.position - this.start;
    this.restartNotes();
  }

  setNotes(notes, sustains = false) {
    Object.assign(this, { notes, sustains });
    this.restartNotes();
  }

  setMix(mix) {
    this.mix = mix;
    this.mixer?.set(this.heardMix);
    this.restartNotes();
  }

  restartNotes() {
    this.piano?.silence();
    this.scheduled = null;
  }

  schedule() {
    const now = this.time;
    if (now >= this.seconds || (this.recording && this.audio.ended)) return this.pause();
    if (this.heardMix === "recording" || this.audio.seeking) return;
    if (this.recording) this.mixer.match();
    const [clock, until] = [this.context.currentTime, now + AHEAD_SECONDS];
    for (const [onset, offset, pitch, velocity, curve = []] of this.notes.between(now, until)) {
      if (this.scheduled === null || onset > this.scheduled) {
        this.piano.play(
          pitch,
          velocity,
          clock + Math.max(onset - now, 0),
          clock + offset - now,
          Math.max(now - onset, 0),
          this.sustains,
          curve.map(([time, bend]) => [clock + Math.max(time - now, 0), bend]),
        );
      }
    }
    this.scheduled = until;
  }

  // A browser lets sound begin only after a click or a key.
  connect() {
    if (this.context) return;
    this.context = new AudioContext();
    this.mixer = new Mixer(this.context);
    this.mixer.reset(this.recording);
    this.context.createMediaElementSource(this.audio).connect(this.mixer.recording);
    this.piano = new Piano(this.context, this.mixer.notes);
    this.setMix(this.mix);
  }
}
