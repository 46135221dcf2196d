// Makes the document say what the state is. No control remembers anything by itself.

import { $, counted, put, rowsOf, setName, tell, write } from "./dom.js";
import { size } from "./state.js";
import { clock } from "./timeline.js";

export function render(state, viewer, editor) {
  const { phase, shown, run, microphone, settings } = state;
  const hasEntered = document.body.dataset.state !== phase;
  document.body.dataset.state = phase;
  renderHeader(state);
  renderOptions(state, hasEntered);
  renderReference(state);
  renderKeeping(state);
  renderShelf(state);
  tell("error", state.error);
  tell("notice", notices(state).join("\n"));
  if (run) renderProgress(run);
  if (phase === "done") {
    const { heard, piece, audio, shownComparison: comparison } = shown;
    viewer.programs = settings.programs;
    viewer.show({
      work: shown,
      heard,
      piece,
      audio,
      comparison,
      seconds: heard.seconds,
      tuning: heard.tuning,
    });
    editor.render(shown, settings.programs);
    renderWork(shown);
  } else viewer.follow(phase === "live" ? microphone : null);
  // So that Space plays, or else stops the take.
  if (hasEntered && phase === "done") $("roll").focus({ focusVisible: false, preventScroll: true });
  if (hasEntered && phase === "live") $("microphone").focus();
}

function renderHeader({ phase, subject, settings, microphone }) {
  const isLive = phase === "live";
  setName(isLive ? "Listening\u2026" : subject.work.name);
  if (!$("model").length && settings.models.length) {
    $("model").append(...settings.models.map((x) => new Option(`${x}: ${settings.purposes[x]}`, x)));
    write("limit", size(settings.mostBytes));
  }
  put($("model"), subject.options.model);
  for (const id of ["model", "open", "browse"]) $(id).disabled = isLive;
  write("microphone", isLive ? "Stop" : microphone ? "Starting\u2026" : "Microphone");
  $("microphone").setAttribute("aria-pressed", isLive);
}

function renderOptions({ phase, subject: { work, options } }, hasEntered) {
  $("options").hidden = phase === "empty" || phase === "live";
  $("options").disabled = phase !== "done";
  $("track").parentElement.hidden = !work.heard?.hasTracks;
  for (const field of $("options").elements) {
    if (hasEntered || field !== document.activeElement) field.value = options[field.id] ?? "";
  }
}

function renderReference({ phase, subject: { work } }) {
  $("reference").hidden = !work.reference;
  write("reference-state", phase === "done" && work.shownComparison ? "Compared with" : "To compare with");
  write("reference-name", work.reference?.name ?? "");
}

// The address names the work, so that a reload comes back to it.
function renderKeeping({ phase, shown }) {
  const keeper = phase === "done" ? shown.keeper : null;
  write("kept", !keeper || keeper.failure ? "" : keeper.isSafe ? "Kept" : "Keeping\u2026");
  $("unkept").hidden = !keeper?.failure;
  write("unkept-why", keeper?.failure?.message ?? "");
  if (keeper && location.hash !== `#${shown.id}`) history.replaceState(null, "", `#${shown.id}`);
}

function renderShelf({ shelf }) {
  if (Boolean(shelf) !== $("shelf").open) $("shelf")[shelf ? "showModal" : "close"]();
  if (!shelf) return;
  write("folder", shelf.folder);
  $("no-works").hidden = shelf.works.length > 0;
  rowsOf("works", "work-row", shelf.works.length).forEach(({ children: [open, about, remove] }, index) => {
    const { name, time, bytes } = shelf.works[index];
    const when = new Date(1000 * time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
    Object.assign(open, { textContent: name, value: index });
    about.textContent = `${when} \u00b7 ${size(bytes)}`;
    Object.assign(remove, { ariaLabel: `Remove ${name}`, value: index });
  });
}

function renderProgress({ work: { name }, progress: { done, total, copying, opening } }) {
  const title = copying
    ? `Making a copy of ${name} to play`
    : `${opening ? "Opening" : "Transcribing"} ${name}`;
  write(
    "stage",
    done === undefined ? `${title}\u2026` : `${title}: ${clock(done)}${total ? ` of ${clock(total)}` : ""}`,
  );
  if (total) $("progress").value = done / total;
  else $("progress").removeAttribute("value");
}

function renderWork({ heard, piece, decoding, bends, isTake, isEdited }) {
  write(
    "count",
    `${counted(piece.notes.length, "note")} from the ${heard.model} model${isEdited ? ", edited" : ""}`,
  );
  $("bends").parentElement.hidden = !piece.notes.some((note) => note.curve);
  $("bends").checked = bends;
  $("save-sound").hidden = !isTake;
  $("thresholds").hidden = !Object.keys(heard.thresholds).length;
  $("usual").hidden = !Object.keys(decoding).length;
  for (const slider of $("thresholds").querySelectorAll("input")) {
    const value = decoding[slider.id] ?? heard.thresholds[slider.id];
    slider.parentElement.hidden = !(slider.id in heard.thresholds);
    slider.value = value;
    slider.nextElementSibling.value = value?.toFixed(2);
  }
}

function notices({ phase, shown, microphone, isSheet }) {
  const ofWork = phase === "done" && [
    ...shown.warnings,
    ...((isSheet && shown.sheet.drawn?.warnings) || []),
    !shown.heard.notes.length && "No notes were found.",
    !shown.audio && "The recording could not be copied, so only its notes play.",
    shown.keeper.isCopy && "Another tab has changed this work too, so this one is kept as a copy.",
  ];
  const ofMicrophone = microphone && [
    !microphone.hasBegun && "Not listening yet. Allow the microphone if the browser asks.",
    microphone.hasBegun && !microphone.isReady && "It is recording. The notes will appear in a moment.",
    microphone.isSilent &&
      "The microphone gives only silence; check that it is the right one, and not muted.",
  ];
  return [ofMicrophone, ofWork].flat().filter(Boolean);
}
