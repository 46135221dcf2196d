// Engraved pages, on which the notes that are held and their bar are marked.

const MARGIN = 0.2; // of the height, above the line that is being played
const SHORTEST_SECONDS = 0.2; // for which a note is marked

export class Engraving {
  sheet = null;
  bar = null;
  marked = [];
  heads = []; // by note, its elements: one, or several that are tied
  styles = new CSSStyleSheet();

  // `seek` is called with the time of a note or a bar that is clicked.
  constructor(paper, seek) {
    this.paper = paper;
    document.adoptedStyleSheets = [this.styles];
    paper.onclick = (event) => {
      const time = this.timeAt(event);
      if (time !== undefined) seek(time);
    };
  }

  // `sheet` is the server's answer, or null.
  show(sheet) {
    if (sheet === this.sheet) return;
    const styles = new Set();
    // The page's policy allows no style elements.
    const lift = (_, rules) => {
      styles.add(rules);
      return "";
    };
    const pages = (sheet?.pages ?? []).map((page) => page.replace(/<style.*?>(.*?)<\/style>/gs, lift));
    this.styles.replaceSync([...styles].join("\n"));
    this.paper.replaceChildren(
      ...pages.map((page) => new DOMParser().parseFromString(page, "image/svg+xml").documentElement),
    );
    Object.assign(this, { sheet, bar: null, marked: [], heads: [] });
    for (const head of this.paper.querySelectorAll("g.note")) {
      this.heads[numberOf(head)] ??= [];
      this.heads[numberOf(head)].push(head);
    }
  }

  follow(time) {
    if (!this.sheet?.pages.length) return;
    const { barlines, onsets, releases } = this.sheet;
    const now = time + 0.002; // a seek to a note may land just before it
    const held = this.heads
      .filter((_, x) => onsets[x] <= now && now < Math.max(releases[x], onsets[x] + SHORTEST_SECONDS))
      .flat();
    for (const head of this.marked) head.classList.toggle("playing", held.includes(head));
    for (const head of held) head.classList.add("playing");
    this.marked = held;

    const begun = barlines.findLastIndex((barline) => barline <= now + 0.05);
    const bar = this.paper.querySelector(`#bar${Math.min(Math.max(begun, 0), barlines.length - 2)}`);
    if (!bar || bar === this.bar) return;
    this.bar?.classList.remove("current");
    bar.classList.add("current");
    this.bar = bar;
    this.reveal(bar.closest(".system"));
  }

  // Leaves the line after it in sight too, where there is room.
  reveal(line) {
    const [own, frame] = [line, this.paper].map((element) => element.getBoundingClientRect());
    if (own.top >= frame.top && own.bottom + own.height <= frame.bottom) return;
    const room = Math.max(frame.height - 2 * own.height, 0);
    this.paper.scrollTop += own.top - frame.top - Math.min(MARGIN * frame.height, room / 2 + 8);
  }

  // That of the note nearest to a click, in the bar that it falls in.
  timeAt({ clientX: x, clientY: y }) {
    const distance = (element) => {
      const { left, right, top, bottom } = element.getBoundingClientRect();
      return Math.hypot(Math.max(left - x, 0, x - right), Math.max(top - y, 0, y - bottom));
    };
    const nearest = (parent, selector) =>
      [...parent.querySelectorAll(selector)]
        .map((element) => [distance(element), element])
        .sort(([a], [b]) => a - b)[0]?.[1];
    const bar = nearest(this.paper, "g.measure");
    if (!bar) return undefined;
    const head = nearest(bar, "g.note:not([id*='-']) .notehead");
    return head ? this.sheet.onsets[numberOf(head.closest(".note"))] : this.sheet.barlines[numberOf(bar)];
  }
}

// Ids are like `bar7`, `note7` and `note7-960`.
function numberOf({ id }) {
  return Number(/\d+/.exec(id)[0]);
}
