// Plays the recording and its notes on one clock, which follows the recording where there is one.

import { Mixer } from "./mixer.js";
import { Synth } from "./synth.js";
import { Timeline } from "./timeline.js";

const AHEAD_SECONDS = 0.25; // notes are handed to the audio thread this early
const [AUDITION_NOTES, AUDITION_SECONDS, AUDITION_GAIN] = [6, 0.8, 0.6];

export class Player {
  audio = new Audio();
  recording = null;
  notes = new Timeline();
  sounds = new Map(); // by a part's key
  isThinned = false; // whether a part is muted, so that the notes are no match for the recording
  cents = 0;
  speed = 1;
  loop = null; // has an onset and an offset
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
    Object.assign(this, { recording, statedSeconds: seconds, position: this.start, loop: null });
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
    return this.position + this.speed * (this.context.currentTime - this.since);
  }

  async play() {
    this.connect();
    this.playing = true;
    const { onset, offset } = this.loop ?? { onset: this.start, offset: this.seconds };
    this.seek(this.position >= onset && this.position < offset - 0.05 ? this.position : onset);
    this.timer = setInterval(() => this.schedule(), 40);
    await Promise.all([this.context.resume(), this.recording && this.audio.play()]);
  }

  pause() {
    this.position = Math.min(this.time, this.seconds);
    this.playing = false;
    clearInterval(this.timer);
    this.audio.pause();
    this.synth?.silence();
  }

  seek(time) {
    this.position = Math.min(Math.max(time, this.start), this.seconds);
    this.since = this.context?.currentTime;
    if (this.recording) this.audio.currentTime = this.position - this.start;
    this.restartNotes(this.position);
  }

  setNotes(notes, sounds, tuning) {
    const isThinned = [...sounds.values()].some((sound) => sound.isMuted);
    Object.assign(this, { notes, sounds, isThinned, cents: 1200 * Math.log2(tuning / 440) });
    this.restartNotes();
  }

  // The recording keeps its pitch.
  setSpeed(speed) {
    this.seek(this.time);
    this.speed = speed;
    Object.assign(this.audio, { defaultPlaybackRate: speed, playbackRate: speed });
  }

  setMix(mix) {
    this.mix = mix;
    this.mixer?.set(this.heardMix);
    this.restartNotes();
  }

  restartNotes(time = this.time) {
    this.synth?.silence();
    Object.assign(this, { scheduled: null, restarted: time });
  }

  schedule() {
    const { time: now, loop, speed } = this;
    const hasEnded = now >= this.seconds || (this.recording && this.audio.ended);
    if (loop && (hasEnded || now >= loop.offset)) {
      this.seek(loop.onset);
      if (this.recording) this.audio.play().catch(() => {}); // a pause may abort it
      return;
    }
    if (hasEnded) return this.pause();
    if (this.heardMix === "recording" || this.audio.seeking) return;
    if (this.recording && !this.isThinned) this.mixer.match();
    const [clock, until] = [
      this.context.currentTime,
      Math.min(now + speed * AHEAD_SECONDS, loop?.offset ?? Infinity),
    ];
    const at = (time) => clock + Math.max(time - now, 0) / speed;
    // A drum may be over before the clock has moved on from a seek.
    const from = this.scheduled ?? Math.max(this.restarted - 1e-3, now - AHEAD_SECONDS);
    for (const note of this.notes.between(Math.min(from, now), until)) {
      const [sound, isNew] = [this.sounds.get(note.part), note.onset > from];
      if (sound && !sound.isMuted && (isNew || this.scheduled === null))
        this.synth.play(note, sound, at, isNew ? 0 : now - note.onset, this.cents);
    }
    this.scheduled = until;
  }

  // Sounds the first of some notes at once, whatever the mix.
  audition(notes) {
    this.connect();
    this.context.resume();
    if (!this.sampler) {
      const level = new GainNode(this.context, { gain: AUDITION_GAIN });
      level.connect(this.context.destination);
      this.sampler = new Synth(this.context, level);
    }
    this.sampler.silence();
    const [{ onset }] = notes;
    const at = (time) => this.context.currentTime + Math.min(time - onset, AUDITION_SECONDS);
    for (const note of notes.slice(0, AUDITION_NOTES).filter((x) => x.onset - onset < AUDITION_SECONDS / 2)) {
      const sound = this.sounds.get(note.part);
      if (sound) this.sampler.play(note, sound, at, 0, this.cents);
    }
  }

  // A browser lets sound begin only after a click or a key.
  connect() {
    if (this.context) return;
    this.context = new AudioContext();
    this.mixer = new Mixer(this.context);
    this.mixer.reset(this.recording);
    this.context.createMediaElementSource(this.audio).connect(this.mixer.recording);
    this.synth = new Synth(this.context, this.mixer.notes);
    this.setMix(this.mix);
  }
}
