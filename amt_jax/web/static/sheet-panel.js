// The view of the sheet music, with the controls that correct and save it.

import { $, download, tell, write } from "./dom.js";
import { Engraving } from "./engraving.js";

const METRES = "2/4 3/4 4/4 5/4 6/4 2/2 3/2 3/8 5/8 6/8 7/8 9/8 12/8".split(" ");
const MAJOR_KEYS = "C G D A E B F# C# F Bb Eb Ab Db Gb Cb".split(" ");
const MINOR_KEYS = "Am Em Bm F#m C#m G#m D#m A#m Dm Gm Cm Fm Bbm Ebm Abm".split(" ");
const [SLOWEST, FASTEST] = [15, 400]; // beats a minute, as the server takes them
const PIXELS_A_MILLIMETRE = 4;
const WIDTH_STEP = 30; // millimetres; a smaller change of the window only scales the pages

export class SheetPanel {
  constructor(viewer) {
    this.viewer = viewer;
    this.engraving = new Engraving($("paper"), (time) => viewer.seek(time));
    viewer.onDraw = (time) => this.engraving.follow(time);
    $("time").append(new Option("", ""), ...METRES.map((metre) => new Option(metre)));
    $("key").append(
      new Option("", ""),
      ...[...MAJOR_KEYS, ...MINOR_KEYS].map((x) => new Option(keyName(x), x)),
    );
  }

  bind(state) {
    const correct = (changes) => state.act(() => state.changeSheet((sheet) => sheet.correct(changes)));
    const scale = (factor) => state.act(() => state.changeSheet((sheet) => sheet.scaleTempo(factor)));
    const look = () => state.lookAtSheet($("as-sheet").checked ? width() : null);
    $("look").onchange = () => state.act(look);
    new ResizeObserver(() => {
      if (state.phase === "done" && state.sheetWidth && state.sheetWidth !== width()) state.reporting(look);
    }).observe($("stage-area"));
    $("time").onchange = ({ target }) => correct({ time: target.value });
    $("key").onchange = ({ target }) => correct({ key: target.value });
    $("halve").onclick = () => scale(0.5);
    $("double").onclick = () => scale(2);
    $("downbeat").onclick = () => correct({ downbeat: this.viewer.player.time.toFixed(3) });
    $("guess").onclick = () => correct(null);
    for (const button of document.querySelectorAll("[data-sheet]")) {
      button.onclick = () => state.act(() => state.saveSheet(button.dataset.sheet, download));
    }
  }

  render({ phase, shown, sheetWidth }) {
    const sheet = phase === "done" && sheetWidth ? shown.sheet : null;
    $(sheetWidth ? "as-sheet" : "as-roll").checked = true;
    $("sheet").hidden = !sheet;
    $("sheet-panels").hidden = !sheet;
    this.engraving.show(sheet?.drawn ?? null);
    if (!sheet) return;
    const { drawn, corrections } = sheet;
    const isBehind = sheet.isBehind(sheetWidth);
    $("sheet").ariaBusy = isBehind;
    tell("sheet-state", isBehind ? "Writing the score\u2026" : (drawn.problem ?? ""));
    for (const id of ["time", "key"]) {
      const guess = !corrections[id] && !isBehind && drawn[id];
      $(id).options[0].text = guess ? `${id === "key" ? keyName(guess) : guess}, guessed` : "Guess";
      // Setting it would disturb a list that is open.
      if ($(id).value !== (corrections[id] ?? "")) $(id).value = corrections[id] ?? "";
    }
    const bpm = drawn?.bpm && (corrections.bpm ?? drawn.bpm);
    write("bpm", bpm ? `${Math.round(isBehind ? bpm : drawn.bpm)} a minute` : "");
    $("halve").disabled = !(bpm / 2 >= SLOWEST);
    $("double").disabled = !(bpm && bpm * 2 <= FASTEST);
    $("guess").disabled = !Object.values(corrections).some(Boolean);
  }
}

function width() {
  return WIDTH_STEP * Math.max(Math.round($("stage-area").clientWidth / PIXELS_A_MILLIMETRE / WIDTH_STEP), 3);
}

function keyName(key) {
  const [, letter, sign, minor] = /(.)([#b]?)(m?)/.exec(key);
  return `${letter}${{ "#": "\u266f", b: "\u266d" }[sign] ?? ""} ${minor ? "minor" : "major"}`;
}
