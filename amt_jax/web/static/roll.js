// The piano roll. It draws only what is in view, so a recording's length costs nothing.

import { clock, Timeline } from "./timeline.js";

const KEYBOARD = 44; // widths and heights, in CSS pixels
const RULER = 22;
const LANE = 16;
const BLACK_KEYS = [1, 3, 6, 8, 10];
const TICKS = [1, 2, 5, 10, 30, 60, 120];
const COLOURS = ["card", "black-lane", "line", "muted", "note", "hit", "miss", "false", "playhead"];

export class Roll {
  constructor(canvas) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d");
    this.pixelsASecond = 90;
    this.from = 0;
    this.show({ notes: [], pedal: [] });
  }

  // A note is onset, offset, pitch and velocity. It gains its pitch curve, if it has one, and beside a
  // reference the name of its colour.
  show({ notes, curves, pedal, comparison }, range) {
    const hits = new Set(comparison?.hits);
    const kind = (i) => comparison && (hits.has(i) ? "hit" : "false");
    this.notes = new Timeline(notes.map((note, i) => [...note, curves?.[i] ?? [], kind(i)]));
    this.misses = new Timeline(comparison?.misses);
    this.lanes = [
      ["Pedal", pedal],
      ["True pedal", comparison?.pedal ?? []],
    ]
      .filter(([, presses]) => presses.length)
      .map(([label, presses]) => [label, new Timeline(presses)]);
    const pitches = [...new Set([...notes, ...this.misses.rows].map((note) => note[2]))];
    [this.low, this.high] = range ?? [Math.min(48, ...pitches) - 2, Math.max(79, ...pitches) + 2];
  }

  zoom(factor) {
    this.pixelsASecond = Math.min(Math.max(this.pixelsASecond * factor, 4), 800);
  }

  timeAt(x) {
    return this.from + (x - KEYBOARD) / this.pixelsASecond;
  }

  // `anchor` is where the playhead stays once the roll scrolls, as a share of the width.
  draw(now, anchor) {
    this.prepare();
    const span = (this.width - KEYBOARD) / this.pixelsASecond;
    this.from = Math.max(now - anchor * span, 0);
    const to = this.from + span;
    const visible = this.notes.between(this.from, to);
    this.drawGrid(to);
    for (const note of visible) this.drawNote(note);
    for (const note of this.misses.between(this.from, to)) this.drawMiss(note);
    this.drawLanes(to);
    this.fill("playhead", this.x(now) - 0.5, 0, 1.5, this.height);
    this.drawKeyboard(visible.filter((note) => note[0] <= now && now < note[1]).map((note) => note[2]));
  }

  prepare() {
    const { canvas, context } = this;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    const [width, height] = [this.width, this.height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    context.font = "11px system-ui, sans-serif";
    context.textBaseline = "middle";
    const style = getComputedStyle(canvas);
    this.colours = Object.fromEntries(COLOURS.map((name) => [name, style.getPropertyValue(`--${name}`)]));
    this.floor = this.height - LANE * this.lanes.length;
    this.row = (this.floor - RULER) / (this.high - this.low + 1);
  }

  drawGrid(to) {
    this.fill("card", 0, 0, this.width, this.height);
    for (let pitch = this.low; pitch <= this.high; pitch++) {
      if (isBlack(pitch)) this.fill("black-lane", 0, this.y(pitch), this.width, this.row);
      if (pitch % 12 === 0) this.fill("line", 0, this.y(pitch - 1), this.width, 0.5);
    }
    const step = TICKS.find((seconds) => seconds * this.pixelsASecond >= 70);
    for (let time = Math.floor(this.from / step) * step; time <= to; time += step) {
      this.fill("line", this.x(time), 0, 0.5, this.height);
      this.write("muted", clock(time), this.x(time) + 4, RULER / 2);
    }
    this.fill("line", 0, RULER, this.width, 0.5);
  }

  drawNote([onset, offset, pitch, velocity, curve, kind]) {
    const end = Math.max(this.x(offset) - 1, this.x(onset) + 1.5); // the gap parts repeated notes
    this.context.globalAlpha = kind ? 1 : Math.min(Math.max((velocity - 10) / 90, 0.35), 1);
    // One path, so that the steps of a curve leave no seams.
    const steps = [[onset, 0], ...curve].map(([time, bend]) => [Math.min(this.x(time), end), bend]);
    this.context.beginPath();
    steps.forEach(([x, bend], i) => {
      const until = steps[i + 1]?.[0] ?? end;
      this.context.rect(x, this.y(pitch + bend) + 0.5, until - x, Math.max(this.row - 1, 1.5));
    });
    this.context.fillStyle = this.colours[kind ?? "note"];
    this.context.fill();
    this.context.globalAlpha = 1;
  }

  // A missed key is often still sounding, so a miss is a frame with a solid head, and hides nothing.
  drawMiss([onset, offset, pitch]) {
    const [x, y, width] = [this.x(onset), this.y(pitch), (offset - onset) * this.pixelsASecond];
    this.context.strokeStyle = this.colours.miss;
    this.context.lineWidth = 1.5;
    this.context.strokeRect(x, y, width, this.row);
    this.fill("miss", x - 1, y - 3, 5, this.row + 6);
  }

  drawLanes(to) {
    this.lanes.forEach(([label, presses], index) => {
      const top = this.floor + index * LANE;
      for (const [down, up] of presses.between(this.from, to)) {
        this.fill("line", this.x(down), top + 2, Math.max((up - down) * this.pixelsASecond - 2, 1), LANE - 4);
      }
      this.write("muted", label, KEYBOARD + 4, top + LANE / 2);
    });
  }

  drawKeyboard(sounding) {
    this.fill("card", 0, 0, KEYBOARD, this.height);
    this.fill("#fafafa", 0, RULER, KEYBOARD, this.floor - RULER);
    for (let pitch = this.low; pitch <= this.high; pitch++) {
      const top = this.y(pitch);
      if (isBlack(pitch)) this.fill("#b9bec6", 0, top + this.row / 2, KEYBOARD, 0.5);
      else if (!isBlack(pitch + 1)) this.fill("#b9bec6", 0, top, KEYBOARD, 0.5);
      const width = isBlack(pitch) ? KEYBOARD * 0.55 : KEYBOARD;
      if (sounding.includes(pitch)) this.fill("note", 0, top, width, this.row);
      else if (isBlack(pitch)) this.fill("#23272e", 0, top, width, this.row);
    }
    for (let pitch = Math.ceil(this.low / 12) * 12; pitch <= this.high; pitch += 12) {
      this.write(
        "#4a525d",
        `C${pitch / 12 - 1}`,
        KEYBOARD - 17,
        this.y(pitch) + Math.min(this.row / 2, this.row - 5),
      );
    }
    this.fill("line", KEYBOARD - 0.5, 0, 1, this.height);
  }

  x(time) {
    return KEYBOARD + (time - this.from) * this.pixelsASecond;
  }

  y(pitch) {
    return RULER + (this.high - pitch) * this.row;
  }

  fill(colour, ...box) {
    this.context.fillStyle = this.colours[colour] ?? colour;
    this.context.fillRect(...box);
  }

  write(colour, ...textAndPlace) {
    this.context.fillStyle = this.colours[colour] ?? colour;
    this.context.fillText(...textAndPlace);
  }
}

function isBlack(pitch) {
  return BLACK_KEYS.includes(pitch % 12);
}
