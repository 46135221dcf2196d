// What a mouse or a finger does on the roll.
//
// A gesture is chosen when the pointer goes down. It has a `click`, and for a drag a `move` and a `drop`.

import { moved, stretched, transposed } from "./notes.js";

const SLACK = { mouse: 4, touch: 10 }; // pixels, before a press is a drag
const REACH = { mouse: 2, touch: 14 }; // within which a note is hit
const EDGE = { mouse: 8, touch: 18 }; // of a note's end, by which it is stretched
const SHORTEST_LOOP = 0.2; // seconds

export function bindGestures(viewer) {
  const { roll } = viewer;
  const { canvas } = roll;
  let grip = null;
  canvas.onpointerdown = (event) => {
    if (event.button || !event.isPrimary || viewer.microphone) return;
    canvas.setPointerCapture(event.pointerId);
    grip = { start: event, gesture: gestureAt(viewer, event), hasMoved: false };
  };
  canvas.onpointermove = (event) => {
    if (!event.isPrimary) return;
    if (!grip) {
      const { note, isEnd } = targetOf(viewer, event);
      canvas.style.cursor = isEnd ? "ew-resize" : note ? "grab" : "";
      return;
    }
    const [dx, dy] = [event.clientX - grip.start.clientX, event.clientY - grip.start.clientY];
    grip.hasMoved ||= Math.hypot(dx, dy) > SLACK[kindOf(event)];
    if (grip.hasMoved) grip.gesture.move(dx, dy);
    viewer.redraw();
  };
  canvas.onpointerup = (event) => {
    if (grip && event.isPrimary) (grip.hasMoved ? grip.gesture.drop : grip.gesture.click)?.();
  };
  canvas.onlostpointercapture = () => {
    grip = null;
    Object.assign(roll, { dragged: null, box: null });
    viewer.redraw();
  };
  canvas.ondblclick = (event) => {
    if (viewer.microphone || roll.isRuler(event.offsetY) || targetOf(viewer, event).note) return;
    viewer.editor?.add({ onset: Math.max(roll.timeAt(event.offsetX), 0), ...roll.keyAt(event.offsetY) });
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    if (event.ctrlKey) viewer.zoom(1.005 ** -event.deltaY, roll.timeAt(event.offsetX));
    else viewer.scroll((event.deltaX + event.deltaY) / roll.pixelsASecond);
  };
}

function kindOf({ pointerType }) {
  return pointerType === "touch" ? "touch" : "mouse";
}

function targetOf({ roll, editor, microphone }, event) {
  const note = editor && !microphone && roll.noteAt(event.offsetX, event.offsetY, REACH[kindOf(event)]);
  if (!note) return {};
  const [left, , right] = roll.boxOf(note);
  const isEnd = event.offsetX > right - Math.min(EDGE[kindOf(event)], (right - left) / 3);
  return { note, isEnd: isEnd && !roll.piece.isDrum(note) };
}

function gestureAt(viewer, event) {
  const { roll, editor } = viewer;
  const { offsetX: x, offsetY: y } = event;
  const time = roll.timeAt(x);
  if (roll.isRuler(y)) return { click: () => viewer.seek(time), ...looping(viewer, time) };
  const adds = editor && (editor.isAdding || event.shiftKey || event.ctrlKey || event.metaKey);
  const { note, isEnd } = targetOf(viewer, event);
  const click = () => {
    if (note) return editor.pick(note, adds);
    if (!adds) editor?.select([]);
    viewer.seek(time);
  };
  // A finger that scrolls lands on notes, so it drags only those that are selected.
  if (note && (roll.selected.has(note) || !(adds || kindOf(event) === "touch")))
    return { click, ...dragging(viewer, note, isEnd, SLACK[kindOf(event)]) };
  return { click, ...(adds ? boxing(viewer, x, y) : scrolling(viewer)) };
}

function scrolling(viewer) {
  let last = 0;
  const move = (dx) => {
    viewer.scroll((last - dx) / viewer.roll.pixelsASecond);
    last = dx;
  };
  return { move };
}

function looping(viewer, time) {
  const move = (dx) => {
    const [onset, offset] = [time, time + dx / viewer.roll.pixelsASecond].sort((a, b) => a - b);
    viewer.setLoop({ onset, offset: Math.max(offset, onset + SHORTEST_LOOP) });
  };
  return { move };
}

function boxing({ roll, editor }, x, y) {
  const move = (dx, dy) => {
    roll.box = [Math.min(x, x + dx), Math.min(y, y + dy), Math.max(x, x + dx), Math.max(y, y + dy)];
  };
  return { move, drop: () => editor.select([...editor.selection, ...roll.notesIn(...roll.box)]) };
}

// A note that is dragged up or down keeps its time, unless it is plainly moved aside too.
function dragging({ roll, player, editor }, note, isEnd, slack) {
  let steps = 0;
  const move = (dx, dy) => {
    if (!roll.selected.has(note)) editor.select([note]);
    const [notes, seconds] = [editor.selection, dx / roll.pixelsASecond];
    const before = steps;
    steps = isEnd ? 0 : -Math.round(dy / (roll.piece.isDrum(note) ? roll.drumRow : roll.row));
    if (isEnd) roll.dragged = stretched(notes, ({ offset }) => offset + seconds);
    else
      roll.dragged = moved(
        transposed(notes, steps, roll.piece),
        Math.abs(dx) > slack ? seconds : 0,
        player.seconds,
      );
    if (steps !== before) player.audition(roll.dragged);
  };
  return { move, drop: () => editor.replace(() => roll.dragged) };
}
