// The score on the screen, with the selected notes marked, and those that are held and their bar.
//
// It is a column of stretches of bars. Each is engraved when it comes near, and shows what it has until then.

import * as api from "./api.js";
import { rowsOf } from "./dom.js";
import { elementOf, styler } from "./svg.js";

const MARGIN = 0.2; // of the height, above the line that is being played
const SHORTEST_SECONDS = 0.2; // for which a note is marked

export class Engraving {
  sheet = null; // the server's answer
  width = 0; // millimetres
  drawn = new Map(); // by stretch's element: its `sheet` and `width`, its `text`, style `rules` and `heads`
  bar = null; // the number of the one that was last brought into sight
  isLoading = false;
  failure = null;
  style = styler();

  // `changed` is called when a stretch has come, or has failed to.
  constructor(paper, changed) {
    Object.assign(this, { paper, changed });
    paper.onscroll = () => this.isBehind && changed();
  }

  show(sheet, width) {
    if (sheet !== this.sheet || width !== this.width) {
      if (width !== this.width || !this.sheet) this.bar = null;
      Object.assign(this, { sheet, width, failure: null });
      const count = sheet ? Math.ceil((sheet.barlines.length - 1) / sheet.stretch) : 0;
      const boxes = rowsOf(this.paper.id, "stretch", count);
      for (const box of this.drawn.keys()) if (!boxes.includes(box)) this.drawn.delete(box);
    }
    this.load();
  }

  // Those that are out of date, among the stretches within so many screens of the view.
  outdated(screens) {
    const frame = this.paper.getBoundingClientRect();
    return [...this.paper.children].filter((box) => {
      const [own, drawn] = [box.getBoundingClientRect(), this.drawn.get(box)];
      const isNear = own.bottom > frame.top && own.top < frame.bottom + screens * frame.height;
      return isNear && !(drawn?.sheet === this.sheet && drawn.width === this.width);
    });
  }

  get isBehind() {
    return !this.failure && this.outdated(1).length > 0;
  }

  get isBusy() {
    return !this.failure && this.outdated(0).length > 0;
  }

  async load() {
    if (this.isLoading || !this.isBehind) return;
    const { sheet, width } = this;
    const boxes = this.isBusy ? this.outdated(0) : this.outdated(1).slice(0, 1);
    const ask = (box) => box && api.pages(sheet.id, [...this.paper.children].indexOf(box), width);
    this.isLoading = true;
    try {
      let next = ask(boxes[0]);
      for (const [index, box] of boxes.entries()) {
        const svgs = await next;
        next = ask(boxes[index + 1]); // the server engraves that while this is drawn
        if (box.isConnected) this.draw(box, svgs, sheet, width);
      }
    } catch (error) {
      if (sheet === this.sheet) this.failure = error;
    }
    this.isLoading = false;
    this.changed();
  }

  // An edit leaves most stretches as they were, and those keep their elements.
  draw(box, svgs, sheet, width) {
    const text = svgs.join("");
    let { text: former, rules } = this.drawn.get(box) ?? {};
    if (text !== former) {
      const pages = svgs.map(elementOf);
      box.replaceChildren(...pages.map((page) => page.element));
      rules = pages.flatMap((page) => page.rules);
    }
    const heads = [...box.querySelectorAll("g.note")].map((element) => {
      const number = numberOf(element);
      const mark = element.getAttribute("class");
      return { element, mark, note: sheet.notes[number], release: sheet.releases[number] };
    });
    this.drawn.set(box, { sheet, width, text, heads, rules });
    this.style([...this.drawn.values()].flatMap((drawn) => drawn.rules));
  }

  follow(time, selected) {
    if (!this.sheet) return;
    const now = time + 0.002; // a seek to a note may land just before it
    for (const head of [...this.drawn.values()].flatMap((drawn) => drawn.heads)) {
      const { note, release, element } = head;
      const isHeld = note.onset <= now && now < Math.max(release, note.onset + SHORTEST_SECONDS);
      const mark = `note${isHeld ? " playing" : ""}${selected.has(note) ? " selected" : ""}`;
      if (mark !== head.mark) element.setAttribute("class", mark);
      head.mark = mark;
    }
    const { barlines, stretch } = this.sheet;
    const begun = barlines.findLastIndex((barline) => barline <= now + 0.05);
    const number = Math.min(Math.max(begun, 0), barlines.length - 2);
    const box = this.paper.children[Math.floor(number / stretch)];
    const bar = this.drawn.get(box)?.width === this.width ? box.querySelector(`#bar${number}`) : null;
    if (!bar?.classList.contains("current")) {
      this.paper.querySelector(".current")?.classList.remove("current");
      bar?.classList.add("current");
    }
    if (number === this.bar) return;
    if (bar) this.bar = number;
    if (bar || !this.outdated(0).includes(box)) this.reveal(bar?.closest(".system") ?? box);
  }

  // Leaves the line after it in sight too, where there is room.
  reveal(line) {
    const [own, frame] = [line, this.paper].map((element) => element.getBoundingClientRect());
    const isClicked = this.clicked === line;
    if (
      !isClicked &&
      line === this.paper.querySelector(".system") &&
      own.bottom + this.paper.scrollTop <= frame.bottom
    )
      return this.paper.scrollTo(0, 0);
    if (isClicked || (own.top >= frame.top && own.bottom + own.height <= frame.bottom)) return;
    const room = Math.max(frame.height - 2 * own.height, 0);
    this.paper.scrollTop += own.top - frame.top - Math.min(MARGIN * frame.height, room / 2 + 8);
  }

  // The `time` of the note nearest to a click, in the bar that it falls in; and that `note`, if it is within reach.
  at({ target, clientX: x, clientY: y }, reach) {
    const distance = (element) => {
      const { left, right, top, bottom } = element.getBoundingClientRect();
      return Math.hypot(Math.max(left - x, 0, x - right), Math.max(top - y, 0, y - bottom));
    };
    const nearest = (parent, selector) =>
      [...parent.querySelectorAll(selector)]
        .map((element) => [distance(element), element])
        .sort(([a], [b]) => a - b)[0]?.[1];
    const box = target.closest("#paper > div");
    const bar = box && nearest(box, "g.measure");
    if (!bar) return null;
    const { sheet } = this.drawn.get(box);
    const head = nearest(bar, "g.note .notehead, g.note text");
    const note = head && sheet.notes[numberOf(head.closest(".note"))];
    this.clicked = bar.closest(".system"); // which must not move from under the pointer
    return {
      note: head && distance(head) <= reach ? note : null,
      time: note?.onset ?? sheet.barlines[numberOf(bar)],
    };
  }
}

// Ids are like `bar7`, `note7`, `note7-960` and `fret7`.
function numberOf({ id }) {
  return Number(/\d+/.exec(id)[0]);
}
