// The view of the sheet music, with the controls that correct and save it.

import { $, download, put, rowsOf, tell } from "./dom.js";
import { Engraving } from "./engraving.js";
import { clamp, titleOf } from "./notes.js";
import { CORRECTIONS } from "./sheet.js";

const METRES = "2/4 3/4 4/4 5/4 6/4 2/2 3/2 3/8 5/8 6/8 7/8 9/8 12/8".split(" ");
const MAJOR_KEYS = "C G D A E B F# C# F Bb Eb Ab Db Gb Cb".split(" ");
const MINOR_KEYS = "Am Em Bm F#m C#m G#m D#m A#m Dm Gm Cm Fm Bbm Ebm Abm".split(" ");
const [SLOWEST, FASTEST] = [15, 400]; // beats a minute, as the server takes them
const PIXELS_A_MILLIMETRE = 4;
const WIDTH_STEP = 1.12; // a smaller change of the window only scales the pages
const [NARROWEST, WIDEST] = [50, 600]; // millimetres
const REACH = 16; // pixels, within which a click is on a note
// How each correction, and the guess that it replaces, is named.
const NAMES = {
  time: (time) => time,
  key: keyName,
  bpm: (bpm) => `${Math.round(bpm)} a minute`,
  pace: (factor) => ({ 0.5: "Half tempo", 2: "Double tempo" })[factor] ?? `Tempo \u00d7 ${factor}`,
  downbeat: (seconds) => `A bar begins at ${seconds.toFixed(2)} s`,
  steady: (isSteady) => (isSteady ? "Steady" : "Free"),
  swing: (swings) => (swings ? "Swing" : "Straight"),
};

export class SheetPanel {
  scale = innerWidth < 600 ? 0.75 : 1; // so that a phone's line has more than a bar

  constructor(state, viewer, editor) {
    Object.assign(this, { state, viewer, editor });
    this.engraving = new Engraving($("paper"), state.changed);
    const offered = {
      time: METRES,
      key: [...MAJOR_KEYS, ...MINOR_KEYS],
      steady: [true, false],
      swing: [true, false],
    };
    for (const [id, values] of Object.entries(offered))
      $(id).append(new Option("", ""), ...values.map((value) => new Option(NAMES[id](value), value)));
    this.guessed = Object.keys(offered);
    this.bindPaper();
    this.bindControls();
  }

  bindPaper() {
    const { state, viewer, editor } = this;
    $("look").onchange = () => state.act(() => state.look($("as-sheet").checked));
    new ResizeObserver(state.changed).observe($("paper"));
    $("paper").onclick = (event) => {
      const { note, time } = this.engraving.at(event, REACH) ?? {};
      const adds = editor.isAdding || event.shiftKey || event.ctrlKey || event.metaKey;
      if (note) return editor.pick(note, adds);
      if (!adds) editor.select([]);
      if (time !== undefined) viewer.seek(time);
    };
    $("paper").onwheel = (event) => {
      if (!event.ctrlKey) return;
      event.preventDefault();
      this.zoom(1.005 ** -event.deltaY);
    };
  }

  bindControls() {
    const { state } = this;
    const choose = (changes) => state.change(({ sheet }) => sheet.choose(changes));
    for (const control of document.querySelectorAll("[data-choice]"))
      control.onchange = () =>
        control.reportValidity() && choose({ [control.dataset.choice]: choiceOf(control) });
    $("halve").onclick = () => state.change(({ sheet }) => sheet.scaleTempo(0.5));
    $("double").onclick = () => state.change(({ sheet }) => sheet.scaleTempo(2));
    $("downbeat").onclick = () => choose({ downbeat: this.editor.selection[0].onset });
    $("guess").onclick = () => choose(Object.fromEntries(CORRECTIONS.map((name) => [name, undefined])));
    $("corrections").onclick = ({ target }) => target.name && choose({ [target.name]: undefined });
    $("written").onchange = () => {
      const leftOut = [...$("written").querySelectorAll("input:not(:checked)")].map((box) =>
        Number(box.value),
      );
      choose({ leftOut: leftOut.length ? leftOut : undefined });
    };
    for (const button of document.querySelectorAll("[data-sheet]")) {
      const format = button.dataset.sheet;
      const suffix = format === "mid" ? "bars.mid" : format; // another name than that of the plain notes
      const save = async ({ sheet, name }) => download(await sheet.saved(format), name, suffix);
      button.onclick = () => state.act(() => save(state.shown));
    }
  }

  get width() {
    const wanted = $("paper").clientWidth / PIXELS_A_MILLIMETRE / this.scale;
    return clamp(
      Math.round(WIDTH_STEP ** Math.round(Math.log(wanted) / Math.log(WIDTH_STEP))),
      NARROWEST,
      WIDEST,
    );
  }

  zoom(factor) {
    const natural = $("paper").clientWidth / PIXELS_A_MILLIMETRE;
    this.scale = clamp(this.scale * factor ** 0.7, natural / WIDEST, natural / NARROWEST);
    this.state.changed();
  }

  follow(time, selected) {
    if (this.viewer.player.playing) this.engraving.clicked = null;
    this.engraving.follow(time, selected);
  }

  render() {
    const { state, engraving } = this;
    const sheet = state.phase === "done" && state.isSheet ? state.shown.sheet : null;
    $(state.isSheet ? "as-sheet" : "as-roll").checked = true;
    $("sheet").hidden = !sheet;
    $("sheet-panels").hidden = !sheet;
    this.viewer.sheet = sheet && this;
    engraving.show(sheet?.drawn?.id ? sheet.drawn : null, sheet && this.width);
    if (!sheet) return;
    if (engraving.failure?.forgotten && !sheet.isBehind) state.change(() => sheet.forget());
    const isBehind = sheet.isBehind || state.shown.decoder.isBehind;
    $("sheet").ariaBusy = isBehind || engraving.isBusy;
    const problem = sheet.drawn?.problem ?? engraving.failure?.message ?? "";
    tell("sheet-state", isBehind || engraving.isBusy ? "Writing the score\u2026" : problem);
    const { title, composer = "" } = sheet.options;
    if ($("paper").firstChild) Object.assign($("paper").firstChild.dataset, { composer });
    $("paper").dataset.title = title;
    this.renderChoices(sheet, isBehind ? null : sheet.drawn);
    this.renderParts(state.shown.piece.parts, sheet.choices.leftOut ?? []);
  }

  renderChoices({ choices, options, bpm }, drawn) {
    for (const control of document.querySelectorAll("[data-choice]")) {
      const { choice } = control.dataset;
      if (control.type === "checkbox") control.checked = Boolean(choices[choice]);
      else
        put(control, choice === "bpm" ? choices.bpm && choices.bpm * (choices.pace ?? 1) : options[choice]);
    }
    for (const id of this.guessed) {
      const guess = id in choices ? undefined : drawn?.[id];
      const text = guess === undefined ? "Guess" : `${NAMES[id](guess)}, guessed`;
      if ($(id).options[0].text !== text) $(id).options[0].text = text;
    }
    $("bpm").placeholder = drawn?.bpm ? Math.round(drawn.bpm) : "";
    $("halve").disabled = !(bpm / 2 >= SLOWEST) && !(choices.pace > 1);
    $("double").disabled = !(bpm * 2 <= FASTEST) && !(choices.pace < 1);
    $("downbeat").disabled = !this.editor.selection.length;
    const made = CORRECTIONS.filter((name) => name in choices);
    rowsOf("corrections", "correction", made.length).forEach((button, index) => {
      const [name, text] = [made[index], NAMES[made[index]](choices[made[index]])];
      if (button.textContent !== text) button.textContent = text;
      Object.assign(button, { name, ariaLabel: `Clear: ${text}` });
    });
    $("guess").hidden = made.length < 2;
  }

  renderParts(parts, leftOut) {
    $("written").hidden = parts.length < 2 && !leftOut.includes(parts[0].key);
    rowsOf("written", "written-part", parts.length).forEach(({ children: [box, name] }, index) => {
      Object.assign(box, { value: parts[index].key, checked: !leftOut.includes(parts[index].key) });
      name.textContent = titleOf(parts[index], this.viewer.programs);
    });
  }
}

// Undefined leaves it to the server. A title may be empty.
function choiceOf({ id, type, value, checked }) {
  if (type === "checkbox") return checked || undefined;
  if (value === "") return id === "title" ? "" : undefined;
  if (type === "number") return Number(value);
  return id === "steady" || id === "swing" ? value === "true" : value;
}

function keyName(key) {
  const [, letter, sign, minor] = /(.)([#b]?)(m?)/.exec(key);
  return `${letter}${{ "#": "\u266f", b: "\u266d" }[sign] ?? ""} ${minor ? "minor" : "major"}`;
}
