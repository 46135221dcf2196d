// The roll with its controls: all that works without a server.

import { Player } from "./player.js";
import { Roll } from "./roll.js";
import { clock } from "./timeline.js";

export const $ = (id) => document.getElementById(id);

const SEEK_SECONDS = 2;
const ZOOM = 1.4;
const SCORES = { note_f1: "Note F1", note_offset_f1: "With offsets", frame_f1: "Frame F1" };

export class Viewer {
  constructor() {
    this.roll = new Roll($("roll"));
    this.player = new Player();
    this.microphone = null;
    this.bindControls();
    this.bindRoll();
    addEventListener("keydown", (event) => this.press(event));
    new ResizeObserver(() => this.redraw()).observe($("roll"));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.redraw());
  }

  async load(recording, seconds) {
    await this.player.load(recording, seconds);
    $("seek").max = this.player.seconds;
    $("hear").hidden = !recording;
    this.player.setMix(recording ? document.querySelector("[name=hear]:checked").value : "notes");
  }

  show(view) {
    this.roll.show(view);
    this.player.setNotes(this.roll.notes);
    $("count").textContent =
      `${view.notes.length.toLocaleString("en")} note${view.notes.length === 1 ? "" : "s"}`;
    this.showScores(view);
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

  // Shows the microphone's notes as they come, until it is given null.
  follow(microphone) {
    this.player.pause();
    this.microphone = microphone;
    this.roll.anchor = microphone ? 0.9 : 0.25;
    this.redraw();
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      const { roll, player, microphone } = this;
      this.frame = null;
      if (microphone) roll.show({ notes: microphone.notes, pedal: [] }, [21, 108]);
      roll.draw(microphone?.seconds ?? player.time);
      $("roll").setAttribute("aria-label", `Piano roll of ${roll.notes.rows.length} notes`);
      $("seek").value = player.time;
      $("clock").textContent = `${clock(player.time)} / ${clock(player.seconds)}`;
      $("play").textContent = player.playing ? "Pause" : "Play";
      if (microphone || player.playing) this.redraw();
    });
  }

  async toggle() {
    // A pause that comes before the sound has begun makes the browser reject the play.
    if (this.player.playing) this.player.pause();
    else await this.player.play().catch(() => this.player.pause());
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
    // A control that has the focus keeps the keys that it uses itself.
    const usesSpace = event.target.matches("button, select");
    const usesArrows = event.target.matches("select, input:not(#seek)");
    const action = {
      " ": !usesSpace && (() => this.toggle()),
      ArrowLeft: !usesArrows && (() => this.seek(this.player.time - SEEK_SECONDS)),
      ArrowRight: !usesArrows && (() => this.seek(this.player.time + SEEK_SECONDS)),
      Home: !usesArrows && (() => this.seek(0)),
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

export function setState(state) {
  document.body.dataset.state = state;
}

export function setName(name) {
  $("name").textContent = name;
  document.title = name ? `${name} \u00b7 amt-jax` : "amt-jax";
}

// Has the Save buttons save the file that `make` gives for a format.
export function onSave(make) {
  for (const button of document.querySelectorAll("[data-format]")) {
    button.onclick = async () => {
      const file = await make(button.dataset.format);
      if (!file) return;
      const link = document.createElement("a");
      link.href = URL.createObjectURL(file);
      link.download = `${$("name").textContent.replace(/\.[^.]*$/, "")}.${button.dataset.format}`;
      link.click();
      setTimeout(() => URL.revokeObjectURL(link.href), 60000);
    };
  }
}
