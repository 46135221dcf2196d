// The roll with its controls: all that works without a server.

import { $, isTyping, write } from "./dom.js";
import { bindGestures } from "./gestures.js";
import { clamp } from "./notes.js";
import { PartsPanel } from "./parts-panel.js";
import { Player } from "./player.js";
import { Roll } from "./roll.js";
import { clock } from "./timeline.js";

const SEEK_SECONDS = 2;
const LOOP_SECONDS = 4;
const ZOOM = 1.4;
const SCORES = { note_f1: "Note F1", note_offset_f1: "With offsets", frame_f1: "Frame F1" };

export class Viewer {
  programs = [];
  editor = null; // where there is a server
  sheet = null; // what covers the roll, if anything. It can `follow` a time, and `zoom`
  microphone = null;
  shown = {};

  constructor() {
    this.roll = new Roll($("roll"));
    this.player = new Player(() => this.redraw());
    this.parts = new PartsPanel(() => {
      this.hearNotes();
      this.showParts();
    });
    this.bindControls();
    bindGestures(this);
    addEventListener("keydown", (event) => this.press(event));
    new ResizeObserver(() => this.redraw()).observe($("roll"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.redraw());
  }

  // Shows a piece with its recording's `audio`, if it has that. What has not changed plays on.
  // `work` and `heard` only tell whether this is another recording, or other notes from a model.
  show(next) {
    const { work, heard, piece, audio, seconds, comparison } = next;
    const { shown, player, roll } = this;
    Object.assign(this, { shown: next, microphone: null });
    if (work !== shown.work) this.parts.reset();
    if (work !== shown.work || audio !== shown.audio) {
      player.load(audio, seconds);
      roll.scrollTo(player.start);
    }
    if (piece !== shown.piece || comparison !== shown.comparison) {
      roll.show(piece, comparison, shown.piece && heard === shown.heard ? [roll.low, roll.high] : undefined);
      this.showScores(comparison);
    }
    if (piece !== shown.piece) this.showParts();
    this.redraw();
  }

  showParts() {
    const { piece, tuning } = this.shown;
    const muted = this.parts.mutedAmong(piece.parts);
    const soundOf = ({ key, program, drums }) => ({
      ...this.programs[program ?? 0],
      drums,
      isMuted: muted.has(key),
    });
    this.player.setNotes(
      this.roll.notes,
      new Map(piece.parts.map((part) => [part.key, soundOf(part)])),
      tuning,
    );
    this.roll.muted = muted;
    this.parts.render(piece.parts, this.programs);
    this.redraw();
  }

  showScores(comparison) {
    $("scores").hidden = !comparison;
    if (!comparison) return;
    const { hits, misses, scores } = comparison;
    $("scores").replaceChildren(
      figure("Hits", hits.length, "hit"),
      figure("Misses", misses.length, "miss"),
      figure("False notes", comparison.false.length, "false"),
      ...Object.entries(SCORES).map(([key, title]) => figure(title, `${(100 * scores[key]).toFixed(1)}%`)),
    );
  }

  // Stops playing, and shows a microphone's notes as they come, if it is given one.
  follow(microphone) {
    this.player.pause();
    Object.assign(this, { microphone, shown: { ...this.shown, piece: null } });
    if (microphone) Object.assign(this.roll, { muted: new Set(), selected: new Set() });
    this.redraw();
  }

  redraw() {
    $("hear").hidden = !this.player.recording;
    this.frame ??= requestAnimationFrame(() => {
      const { roll, player, microphone } = this;
      const now = microphone?.seconds ?? player.time;
      this.frame = null;
      if (microphone) {
        roll.show(microphone.latest, null, [21, 108]);
        roll.scrollTo(now, 0.9);
        $("level").value = 20 * Math.log10(microphone.level + 1e-6);
      } else if (player.playing && player.loop) roll.reveal(now);
      else if (player.playing && !roll.dragged && !roll.box) roll.scrollTo(now);
      if (this.sheet) this.sheet.follow(now, roll.selected);
      else roll.draw(now, !microphone && player.loop);
      $("roll").setAttribute("aria-label", `Piano roll of ${roll.notes.rows.length} notes`);
      Object.assign($("seek"), { min: player.start, max: player.seconds, value: player.time });
      write("clock", `${clock(player.time)} / ${clock(player.seconds)}`);
      write("play", player.playing ? "Pause" : "Play");
      $("loop").ariaPressed = Boolean(player.loop);
      if (microphone || player.playing) this.redraw();
    });
  }

  toggle() {
    const { player } = this;
    if (player.playing) player.pause();
    // A pause that comes before the sound has begun makes the browser abort the play.
    else player.play().catch((error) => error.name === "AbortError" || player.pause());
    this.redraw();
  }

  seek(time) {
    this.player.seek(time);
    this.roll.reveal(this.player.position);
    this.redraw();
  }

  // While it plays, the roll keeps to the playhead.
  scroll(seconds) {
    const { roll, player } = this;
    if (player.playing) player.seek(player.time + seconds);
    else roll.from = clamp(roll.from + seconds, 0, Math.max(player.seconds - roll.span / 2, 0));
    this.redraw();
  }

  zoom(factor, time = clamp(this.player.time, this.roll.from, this.roll.from + this.roll.span)) {
    (this.sheet ?? this.roll).zoom(factor, time);
    this.redraw();
  }

  setLoop(loop) {
    const { player } = this;
    player.loop = loop && {
      onset: clamp(loop.onset, player.start, player.seconds - 0.2),
      offset: loop.offset,
    };
    this.redraw();
  }

  // Of the selected notes, or else from the playhead.
  toggleLoop() {
    const notes = [...this.roll.selected];
    const onset = notes.length ? notes[0].onset - 0.05 : this.player.time;
    const offset = notes.reduce(
      (end, note) => Math.max(end, note.offset),
      onset + (notes.length ? 0.5 : LOOP_SECONDS),
    );
    this.setLoop(this.player.loop ? null : { onset, offset });
    if (this.player.loop) this.seek(this.player.loop.onset);
  }

  bindControls() {
    $("play").onclick = () => this.toggle();
    $("loop").onclick = () => this.toggleLoop();
    $("speed").onchange = () => this.player.setSpeed(Number($("speed").value));
    $("seek").oninput = () => this.seek($("seek").valueAsNumber);
    $("zoom-in").onclick = () => this.zoom(ZOOM);
    $("zoom-out").onclick = () => this.zoom(1 / ZOOM);
    $("hear").onchange = (event) => this.player.setMix(event.target.value);
    // A button that was clicked would keep the focus, and Space would press it again.
    addEventListener("click", ({ target, detail }) => {
      if (detail && target.closest("button")) $("roll").focus({ focusVisible: false, preventScroll: true });
    });
  }

  // Parts are heard among the notes, so whoever mutes one wants those.
  hearNotes() {
    if (this.player.mix === "recording") document.querySelector("[name=hear][value=notes]").click();
  }

  press(event) {
    if (document.body.dataset.state !== "done" || event.altKey || isTyping(event)) return;
    // A control that has the focus keeps the keys that it uses itself.
    const { key, target } = event;
    if (key === " " && target.matches("button, select, [type=checkbox]")) return;
    if (/^(Arrow|Home)/.test(key) && target.matches("select, input:not(#seek, [type=checkbox])")) return;
    const own = {
      " ": () => this.toggle(),
      ArrowLeft: () => this.seek(this.player.time - SEEK_SECONDS),
      ArrowRight: () => this.seek(this.player.time + SEEK_SECONDS),
      Home: () => this.seek(this.player.start),
      l: () => this.toggleLoop(),
      "+": () => this.zoom(ZOOM),
      "=": () => this.zoom(ZOOM),
      "-": () => this.zoom(1 / ZOOM),
    }[key];
    const action = this.editor?.actionFor(event) || (!event.ctrlKey && !event.metaKey && own);
    if (!action) return;
    event.preventDefault();
    action();
  }
}

function figure(title, value, colour) {
  const [box, term, detail] = ["div", "dt", "dd"].map((tag) => document.createElement(tag));
  term.textContent = title;
  detail.textContent = value;
  if (colour) term.className = colour;
  box.append(term, detail);
  return box;
}
