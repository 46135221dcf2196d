// The piano roll, with the drums in rows of their own. It draws only what is in view, so a recording's
// length costs nothing.

import { clamp, drumName, indexed, pitchName } from "./notes.js";
import { clock, Timeline } from "./timeline.js";

const KEYBOARD = 44; // widths and heights, in CSS pixels
const RULER = 22;
const LANE = 16;
const DRUM_ROW = 14;
const BLACK_KEYS = [1, 3, 6, 8, 10];
const TICKS = [1, 2, 5, 10, 30, 60, 120];
const PART_COLOURS = 8;
const COLOURS = ["card", "text", "black-lane", "line", "muted", "hit", "miss", "false", "playhead", "loop"];

export function colourOf(index) {
  return `part${index % PART_COLOURS}`;
}

export class Roll {
  pixelsASecond = 90;
  from = 0;
  muted = new Set(); // parts' keys
  selected = new Set();
  dragged = null; // what the selected notes would become
  box = null; // two corners

  constructor(canvas) {
    this.canvas = canvas;
    this.context = canvas.getContext("2d");
    this.show({ notes: [], parts: [] });
  }

  // The keys that are shown take in those of `range`, so that an edit need not move every note.
  show(piece, comparison = null, range = [46, 81]) {
    this.piece = indexed(piece);
    this.notes = new Timeline(piece.notes);
    this.kinds = comparison?.kinds;
    this.misses = new Timeline(comparison?.misses);
    this.partColours = new Map(piece.parts.map(({ key }, index) => [key, colourOf(index)]));
    this.lanes = [
      ["Pedal", pressesOf(piece.parts)],
      ["True pedal", pressesOf(comparison?.parts ?? [])],
    ].filter(([, presses]) => presses.rows.length);
    const pitched = [...piece.notes.filter((note) => !this.piece.isDrum(note)), ...this.misses.rows];
    const pitches = [...new Set(pitched.map((note) => note.pitch))];
    this.low = Math.max(Math.min(range[0], ...pitches.map((pitch) => pitch - 2)), 0);
    this.high = Math.min(Math.max(range[1], ...pitches.map((pitch) => pitch + 2)), 127);
  }

  get span() {
    return (this.canvas.clientWidth - KEYBOARD) / this.pixelsASecond;
  }

  // What is at `time` stays where it is.
  zoom(factor, time) {
    const before = this.pixelsASecond;
    this.pixelsASecond = clamp(before * factor, 4, 800);
    this.from = Math.max(time - ((time - this.from) * before) / this.pixelsASecond, 0);
  }

  // `anchor` is where the time then is, as a share of the width.
  scrollTo(time, anchor = 0.25) {
    this.from = Math.max(time - anchor * this.span, 0);
  }

  reveal(time) {
    if (time < this.from || time > this.from + 0.95 * this.span) this.scrollTo(time);
  }

  timeAt(x) {
    return this.from + (x - KEYBOARD) / this.pixelsASecond;
  }

  isRuler(y) {
    return y < RULER;
  }

  // A key, and whether it is a drum's.
  keyAt(y) {
    const { kit } = this.piece;
    if (y < this.floor || !kit.length)
      return {
        pitch: clamp(this.high - Math.floor((y - RULER) / this.row), this.low, this.high),
        drums: false,
      };
    return {
      pitch: kit.at(-1 - Math.min(Math.floor((y - this.floor) / this.drumRow), kit.length - 1)),
      drums: true,
    };
  }

  // Its left, top, right and bottom. A drum's hit has no length to show.
  boxOf(note) {
    const left = this.x(note.onset);
    if (!this.piece.isDrum(note)) {
      const top = this.y(note.pitch);
      return [left, top, Math.max(this.x(note.offset) - 1, left + 1.5), top + this.row]; // the gap parts repeated notes
    }
    const top = this.drumY(note.pitch);
    return [left, top, left + clamp(0.08 * this.pixelsASecond, 1.5, 9), top + this.drumRow];
  }

  // The notes that touch a rectangle, but for muted ones.
  notesIn(left, top, right, bottom) {
    return this.notes.between(this.timeAt(left - 9), this.timeAt(right)).filter((note) => {
      const box = this.boxOf(note);
      return (
        !this.muted.has(note.part) && box[0] <= right && box[1] <= bottom && box[2] >= left && box[3] >= top
      );
    });
  }

  // The nearest within `reach`. Of several, one that is selected, or else the one that is drawn on top.
  noteAt(x, y, reach) {
    const distance = (note) => {
      const [left, top, right, bottom] = this.boxOf(note);
      return (
        Math.hypot(Math.max(left - x, 0, x - right), Math.max(top - y, 0, y - bottom)) -
        0.01 * this.selected.has(note)
      );
    };
    const near = x < KEYBOARD ? [] : this.notesIn(x - reach, y - reach, x + reach, y + reach);
    return near.reverse().sort((a, b) => distance(a) - distance(b))[0];
  }

  draw(now, loop) {
    this.prepare();
    const to = this.from + this.span;
    const visible = this.notes.between(this.from, to);
    const inSight = (note) => note.onset < to && note.offset > this.from;
    const chosen = (this.dragged ?? [...this.selected]).filter(inSight);
    this.drawGrid(to);
    if (loop)
      this.fill("loop", this.x(loop.onset), 0, (loop.offset - loop.onset) * this.pixelsASecond, this.height);
    for (const note of visible) if (!this.selected.has(note)) this.drawNote(note);
    for (const note of this.misses.between(this.from, to)) this.drawMiss(note);
    for (const note of chosen) this.drawNote(note);
    for (const note of chosen) this.frame("text", 2, ...this.boxOf(note));
    this.drawLanes(to);
    this.fill("playhead", this.x(now) - 0.5, 0, 1.5, this.height);
    if (this.box) this.frame("muted", 1, ...this.box);
    const sounds = (note) => note.onset <= now && now < note.offset && !this.piece.isDrum(note);
    this.drawKeyboard(
      new Map(visible.filter(sounds).map((note) => [note.pitch, this.partColours.get(note.part)])),
    );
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
    const names = [...COLOURS, ...this.partColours.values()];
    this.colours = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
    const drums = this.piece.kit.length;
    this.drumRow = Math.min(DRUM_ROW, (0.3 * this.height) / drums);
    this.floor = this.height - LANE * this.lanes.length - this.drumRow * drums;
    this.row = (this.floor - RULER) / (this.high - this.low + 1);
  }

  drawGrid(to) {
    this.fill("card", 0, 0, this.width, this.height);
    for (let pitch = this.low; pitch <= this.high; pitch++) {
      if (isBlack(pitch)) this.fill("black-lane", 0, this.y(pitch), this.width, this.row);
      if (pitch % 12 === 0) this.fill("line", 0, this.y(pitch - 1), this.width, 0.5);
    }
    for (const key of this.piece.kit) this.fill("line", 0, this.drumY(key), this.width, 0.5);
    const step = TICKS.find((seconds) => seconds * this.pixelsASecond >= 70);
    for (let time = Math.floor(this.from / step) * step; time <= to; time += step) {
      this.fill("line", this.x(time), 0, 0.5, this.height);
      this.write("muted", clock(time), this.x(time) + 4, RULER / 2);
    }
    this.fill("line", 0, RULER, this.width, 0.5);
  }

  drawNote(note) {
    const { context } = this;
    const [left, top, right, bottom] = this.boxOf(note);
    const kind = this.kinds?.get(note);
    context.globalAlpha = this.muted.has(note.part)
      ? 0.12
      : kind
        ? 1
        : clamp((note.velocity - 10) / 90, 0.35, 1);
    // One path, so that the steps of a curve leave no seams.
    const steps = [
      [left, 0],
      ...(note.curve ?? []).map(([time, bend]) => [Math.min(this.x(time), right), bend]),
    ];
    context.beginPath();
    steps.forEach(([x, bend], i) => {
      const until = steps[i + 1]?.[0] ?? right;
      context.rect(x, top - bend * this.row + 0.5, until - x, Math.max(bottom - top - 1, 1.5));
    });
    context.fillStyle = this.colours[kind ?? this.partColours.get(note.part)];
    context.fill();
    context.globalAlpha = 1;
  }

  // A missed key is often still sounding, so a miss is a frame with a solid head, and hides nothing.
  drawMiss({ onset, offset, pitch }) {
    const [x, y] = [this.x(onset), this.y(pitch)];
    this.frame("miss", 1.5, x, y, this.x(offset), y + this.row);
    this.fill("miss", x - 1, y - 3, 5, this.row + 6);
  }

  drawLanes(to) {
    this.lanes.forEach(([label, presses], index) => {
      const top = this.height - (this.lanes.length - index) * LANE;
      for (const { onset, offset } of presses.between(this.from, to)) {
        this.fill(
          "line",
          this.x(onset),
          top + 2,
          Math.max((offset - onset) * this.pixelsASecond - 2, 1),
          LANE - 4,
        );
      }
      this.write("muted", label, KEYBOARD + 4, top + LANE / 2);
    });
  }

  // `sounding` has a colour for each key that does.
  drawKeyboard(sounding) {
    this.fill("card", 0, 0, KEYBOARD, this.height);
    this.fill("#fafafa", 0, RULER, KEYBOARD, this.floor - RULER);
    for (let pitch = this.low; pitch <= this.high; pitch++) {
      const top = this.y(pitch);
      if (isBlack(pitch)) this.fill("#b9bec6", 0, top + this.row / 2, KEYBOARD, 0.5);
      else if (!isBlack(pitch + 1)) this.fill("#b9bec6", 0, top, KEYBOARD, 0.5);
      const width = isBlack(pitch) ? KEYBOARD * 0.55 : KEYBOARD;
      if (sounding.has(pitch)) this.fill(sounding.get(pitch), 0, top, width, this.row);
      else if (isBlack(pitch)) this.fill("#23272e", 0, top, width, this.row);
    }
    for (let pitch = Math.ceil(this.low / 12) * 12; pitch <= this.high; pitch += 12) {
      this.write(
        "#4a525d",
        pitchName(pitch),
        KEYBOARD - 17,
        this.y(pitch) + Math.min(this.row / 2, this.row - 5),
      );
    }
    for (const key of this.piece.kit)
      this.write("muted", drumName(key), 5, this.drumY(key) + this.drumRow / 2);
    this.fill("line", KEYBOARD - 0.5, 0, 1, this.height);
  }

  x(time) {
    return KEYBOARD + (time - this.from) * this.pixelsASecond;
  }

  y(pitch) {
    return RULER + (this.high - pitch) * this.row;
  }

  drumY(key) {
    const { kit } = this.piece;
    return this.floor + (kit.length - 1 - kit.indexOf(key)) * this.drumRow;
  }

  fill(colour, ...box) {
    this.context.fillStyle = this.colours[colour] ?? colour;
    this.context.fillRect(...box);
  }

  frame(colour, lineWidth, left, top, right, bottom) {
    Object.assign(this.context, { strokeStyle: this.colours[colour], lineWidth });
    this.context.strokeRect(left, top, right - left, bottom - top);
  }

  write(colour, ...textAndPlace) {
    this.context.fillStyle = this.colours[colour] ?? colour;
    this.context.fillText(...textAndPlace);
  }
}

function pressesOf(parts) {
  const presses = parts.flatMap((part) => part.pedal ?? []).sort((a, b) => a[0] - b[0]);
  return new Timeline(presses.map(([onset, offset]) => ({ onset, offset })));
}

function isBlack(pitch) {
  return BLACK_KEYS.includes(pitch % 12);
}
