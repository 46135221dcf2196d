// Makes the document say what the state is. No control remembers anything by itself.

import { $, counted, setName, tell, write } from "./dom.js";
import { size } from "./state.js";
import { clock } from "./timeline.js";

export function render(state, viewer) {
  const { phase, shown, run, microphone } = state;
  const hasEntered = document.body.dataset.state !== phase;
  document.body.dataset.state = phase;
  renderHeader(state);
  renderOptions(state, hasEntered);
  renderReference(state);
  tell("error", state.error);
  tell("notice", notices(state).join("\n"));
  if (run) renderProgress(run);
  if (phase === "done") renderResult(shown, viewer);
  else viewer.follow(phase === "live" ? microphone : null);
  // So that Space plays, or else stops the take.
  if (hasEntered && phase === "done") $("roll").focus({ focusVisible: false, preventScroll: true });
  if (hasEntered && phase === "live") $("microphone").focus();
}

function renderHeader({ phase, subject, settings, microphone }) {
  const isLive = phase === "live";
  setName(isLive ? (microphone.isStopping ? "Finishing\u2026" : "Listening\u2026") : subject.recording.name);
  if (!$("model").length && settings.models.length) {
    $("model").append(...settings.models.map((x) => new Option(`${x}: ${settings.purposes[x]}`, x)));
    $("program").append(...settings.programs.map((name, number) => new Option(name, number)));
    write("limit", size(settings.mostBytes));
  }
  // Setting it would disturb a list that is open.
  if ($("model").value !== subject.options.model) $("model").value = subject.options.model;
  $("model").disabled = phase !== "empty" && !subject.recording.file;
  $("open").disabled = isLive;
  write("microphone", isLive ? "Stop" : microphone ? "Starting\u2026" : "Microphone");
  $("microphone").setAttribute("aria-pressed", isLive);
  $("microphone").disabled = Boolean(microphone?.isStopping);
}

function renderOptions({ phase, subject: { recording, options }, shown }, hasEntered) {
  $("options").hidden = !recording.file;
  $("options").disabled = phase !== "done";
  $("track").parentElement.hidden = !(shown?.recording === recording && shown.transcription.hasTracks);
  for (const field of $("options").elements) {
    if (hasEntered || field !== document.activeElement) field.value = options[field.id] ?? "";
  }
}

function renderReference({ phase, subject }) {
  const { reference } = subject.recording;
  $("reference").hidden = !reference;
  const isCompared = phase === "done" && subject.view.reference === reference;
  write("reference-state", isCompared ? "Compared with" : "To compare with");
  write("reference-name", reference?.name ?? "");
}

function renderProgress({ recording, progress: { done, total, copying } }) {
  const title = copying ? `Making a copy of ${recording.name} to play` : `Transcribing ${recording.name}`;
  write(
    "stage",
    done === undefined ? `${title}\u2026` : `${title}: ${clock(done)}${total ? ` of ${clock(total)}` : ""}`,
  );
  if (total) $("progress").value = done / total;
  else $("progress").removeAttribute("value");
}

function renderResult(shown, viewer) {
  const { transcription, decoding, view } = shown;
  viewer.show(view, shown.audio, transcription.seconds);
  write("count", `${counted(view.notes.length, "note")} from the ${transcription.model} model`);
  const program = String(decoding.program ?? view.program ?? 0);
  if ($("program").value !== program) $("program").value = program;
  $("bends").parentElement.hidden = !transcription.hasBends;
  $("bends").checked = Boolean(decoding.bends);
  $("thresholds").hidden = !Object.keys(transcription.thresholds).length;
  for (const slider of $("thresholds").querySelectorAll("input")) {
    slider.parentElement.hidden = !(slider.id in decoding);
    slider.value = decoding[slider.id];
    slider.nextElementSibling.value = decoding[slider.id]?.toFixed(2);
  }
}

function notices({ phase, shown, microphone }) {
  const ofResult = phase === "done" && [
    ...shown.warnings,
    !shown.view.notes.length && "No notes were found.",
    !shown.isTake && !shown.audio && "The recording could not be copied, so only its notes play.",
  ];
  const waiting =
    microphone && !microphone.hasBegun && "Starting the microphone. Allow it if the browser asks.";
  return [waiting, ...(ofResult || [])].filter(Boolean);
}
