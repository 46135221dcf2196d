// The roll with its controls: all that works without a server.

import { $, write } from "./dom.js";
import { Player } from "./player.js";
import { Roll } from "./roll.js";
import { clock } from "./timeline.js";

const SEEK_SECONDS = 2;
const ZOOM = 1.4;
const SCORES = { note_f1: "Note F1", note_offset_f1: "With offsets", frame_f1: "Frame F1" };

export class Viewer {
  onDraw = null; // is called with the time that is shown

  constructor() {
    this.roll = new Roll($("roll"));
    this.player = new Player(() => this.redraw());
    Object.assign(this, { microphone: null, view: null, recording: undefined });
    this.bindControls();
    this.bindRoll();
    addEventListener("keydown", (event) => this.press(event));
    new ResizeObserver(() => this.redraw()).observe($("roll"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.redraw());
  }

  // Shows notes with their recording, if they have one. What has not changed plays on.
  show(view, recording, seconds) {
    const isOtherSound = recording !== this.recording || (!recording && seconds !== this.player.seconds);
    if (isOtherSound) this.player.load(recording, seconds);
    if (view !== this.view) {
      this.roll.show(view);
      this.player.setNotes(this.roll.notes, view.sustains);
      this.showScores(view);
    }
    Object.assign(this, { view, recording, microphone: null });
    this.redraw();
  }

  showScores({ notes, comparison }) {
    $("scores").hidden = !comparison;
    if (!comparison) return;
    const { hits, misses, scores } = comparison;
    $("scores").replaceChildren(
      figure("Hits", hits.length, "hit"),
      figure("Misses", misses.length, "miss"),
      figure("False notes", notes.length - hits.length, "false"),
      ...Object.entries(SCORES).map(([key, title]) => figure(title, `${(100 * scores[key]).toFixed(1)}%`)),
    );
  }

  // Stops playing, and shows a microphone's notes as they come, if it is given one.
  follow(microphone) {
    this.player.pause();
    Object.assign(this, { microphone, view: null });
    this.redraw();
  }

  redraw() {
    $("hear").hidden = !this.player.recording;
    this.frame ??= requestAnimationFrame(() => {
      const { roll, player, microphone } = this;
      this.frame = null;
      if (microphone) roll.show({ notes: microphone.latestNotes, pedal: [] }, [21, 108]);
      roll.draw(microphone?.seconds ?? player.time, microphone ? 0.9 : 0.25);
      $("roll").setAttribute("aria-label", `Piano roll of ${roll.notes.rows.length} notes`);
      Object.assign($("seek"), { min: player.start, max: player.seconds, value: player.time });
      write("clock", `${clock(player.time)} / ${clock(player.seconds)}`);
      write("play", player.playing ? "Pause" : "Play");
      this.onDraw?.(player.time);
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
    this.redraw();
  }

  zoom(factor) {
    this.roll.zoom(factor);
    this.redraw();
  }

  bindControls() {
    $("play").onclick = () => this.toggle();
    $("seek").oninput = () => this.seek($("seek").valueAsNumber);
    $("zoom-in").onclick = () => this.zoom(ZOOM);
    $("zoom-out").onclick = () => this.zoom(1 / ZOOM);
    $("hear").onchange = (event) => this.player.setMix(event.target.value);
    // A button that was clicked would keep the focus, and Space would press it again.
    addEventListener("click", ({ target, detail }) => {
      if (detail && target.matches("button")) $("roll").focus({ focusVisible: false, preventScroll: true });
    });
  }

  // A click seeks, a drag or the wheel scrolls, and the wheel with Ctrl zooms.
  bindRoll() {
    const canvas = $("roll");
    let grip = null;
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      grip = { x: event.offsetX, time: this.player.time, moved: false };
    };
    canvas.onpointermove = (event) => {
      if (!grip || !(grip.moved || Math.abs(event.offsetX - grip.x) > 4)) return;
      grip.moved = true;
      this.seek(grip.time + (grip.x - event.offsetX) / this.roll.pixelsASecond);
    };
    canvas.onpointerup = (event) => {
      if (grip && !grip.moved) this.seek(this.roll.timeAt(event.offsetX));
    };
    canvas.onlostpointercapture = () => {
      grip = null;
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      if (event.ctrlKey) this.zoom(1.005 ** -event.deltaY);
      else this.seek(this.player.time + (event.deltaX + event.deltaY) / this.roll.pixelsASecond);
    };
  }

  press(event) {
    if (document.body.dataset.state !== "done" || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.target.matches("[type=number]")) return;
    // A control that has the focus keeps the keys that it uses itself.
    const usesSpace = event.target.matches("button, select");
    const usesArrows = event.target.matches("select, input:not(#seek)");
    const action = {
      " ": !usesSpace && (() => this.toggle()),
      ArrowLeft: !usesArrows && (() => this.seek(this.player.time - SEEK_SECONDS)),
      ArrowRight: !usesArrows && (() => this.seek(this.player.time + SEEK_SECONDS)),
      Home: !usesArrows && (() => this.seek(this.player.start)),
      "+": () => this.zoom(ZOOM),
      "=": () => this.zoom(ZOOM),
      "-": () => this.zoom(1 / ZOOM),
    }[event.key];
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
