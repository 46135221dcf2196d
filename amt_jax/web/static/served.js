// What the page does with its server: files, thresholds, a reference, and the microphone.

import * as api from "./api.js";
import { Microphone } from "./microphone.js";
import { clock } from "./timeline.js";
import { $, onSave, setName, setState } from "./viewer.js";

const NOTE_FILE = /\.(midi?|csv|tsv|txt)$/i;

export class Served {
  constructor(viewer) {
    Object.assign(this, { viewer, recording: null, transcription: null, work: null, refreshing: false });
    this.bindFiles();
    $("model").onchange = () => this.recording && this.attempt(() => this.transcribe(this.recording));
    $("cancel").onclick = () => this.work.abort();
    $("microphone").onclick = () =>
      viewer.microphone ? viewer.microphone.stop() : this.attempt(() => this.listen());
    $("thresholds").oninput = () => this.attempt(() => this.refresh());
    onSave((format) => this.attempt(() => api.download(this.transcription.id, format, this.thresholds)));
    this.ready = this.attempt(async () => {
      const { models, mostBytes } = await api.settings();
      this.mostBytes = mostBytes;
      $("limit").textContent = `${mostBytes / 1e9} GB`;
      $("model").replaceChildren(...models.map((name) => new Option(name)));
    });
  }

  bindFiles() {
    for (const [button, input] of [
      ["open", "recording"],
      ["choose", "recording"],
      ["compare", "reference"],
    ]) {
      $(button).onclick = () => $(`${input}-file`).click();
    }
    for (const input of [$("recording-file"), $("reference-file")]) {
      input.onchange = () => {
        this.take([...input.files]);
        input.value = "";
      };
    }
    for (const type of ["dragover", "dragleave", "drop"]) {
      addEventListener(type, (event) => {
        event.preventDefault();
        document.body.classList.toggle("dragging", type === "dragover");
        if (type === "drop" && !this.viewer.microphone) this.take([...event.dataTransfer.files]);
      });
    }
  }

  // A recording, a note file to compare with, or one of each.
  async take(files) {
    const [recording, reference] = [false, true].map((kind) =>
      files.find((file) => NOTE_FILE.test(file.name) === kind),
    );
    await this.ready;
    await this.attempt(async () => {
      if (recording) await this.transcribe(recording);
      if (!reference) return;
      if (!this.transcription)
        throw new Error(`${reference.name}: these are notes; open a recording to compare them with first.`);
      await api.compare(this.transcription.id, reference);
      await this.refresh();
    });
  }

  async transcribe(file) {
    if (file.size > this.mostBytes)
      throw new Error(
        `${file.name}: it is larger than ${$("limit").textContent}; use the command, or split it.`,
      );
    this.work?.abort();
    const work = new AbortController();
    this.work = work;
    this.viewer.player.pause();
    setState("working");
    showProgress({});
    try {
      const transcription = await api.transcribe(file, $("model").value, showProgress, work.signal);
      await this.viewer.load(file, transcription.seconds).catch(async () => {
        showProgress({}, "Making a copy that this browser can play");
        await this.viewer
          .load(await api.playable(file, work.signal), transcription.seconds)
          .catch(() => this.viewer.load(null, transcription.seconds));
      });
      await this.adopt(transcription, file.name, file);
    } finally {
      if (this.work === work) setState(this.transcription ? "done" : "empty");
    }
    $("roll").focus({ focusVisible: false });
  }

  async listen() {
    const microphone = new Microphone();
    const earlierName = $("name").textContent;
    this.work?.abort();
    showListening(false, true);
    setName("Starting the microphone\u2026");
    try {
      const transcription = await microphone.listen(() => {
        showListening(true, true);
        setName("Listening\u2026");
        setState("live");
        this.viewer.follow(microphone);
      });
      await this.viewer.load(null, transcription.seconds);
      this.viewer.follow(null);
      await this.adopt(transcription, "microphone", null);
    } catch (error) {
      setName(earlierName);
      this.viewer.follow(null);
      if (this.view) this.viewer.show(this.view);
      throw error;
    } finally {
      showListening(false, false);
      setState(this.transcription ? "done" : "empty");
    }
  }

  async adopt(transcription, name, recording) {
    Object.assign(this, { transcription, recording });
    setName(name);
    $("thresholds").hidden = !Object.keys(transcription.thresholds).length;
    for (const slider of $("thresholds").elements) {
      if (!slider.id) continue;
      slider.parentElement.hidden = !(slider.id in transcription.thresholds);
      slider.value = transcription.thresholds[slider.id];
    }
    await this.refresh();
  }

  get thresholds() {
    return Object.fromEntries(
      Object.keys(this.transcription.thresholds).map((name) => [name, $(name).value]),
    );
  }

  // One request at a time, and another after it if a slider has moved meanwhile.
  async refresh() {
    for (const output of $("thresholds").querySelectorAll("output")) {
      output.value = output.previousElementSibling.valueAsNumber.toFixed(2);
    }
    this.stale = true;
    if (this.refreshing) return;
    this.refreshing = true;
    try {
      while (this.stale) {
        this.stale = false;
        this.view = await api.notes(this.transcription.id, this.thresholds);
        this.viewer.show(this.view);
      }
    } finally {
      this.refreshing = false;
    }
    tell(
      "notice",
      [...this.transcription.warnings, ...(this.view.notes.length ? [] : ["No notes were found."])].join(
        "\n",
      ),
    );
  }

  async attempt(action) {
    tell("error", "");
    try {
      return await action();
    } catch (error) {
      if (error.name !== "AbortError") tell("error", error.message);
    }
  }
}

function tell(kind, message) {
  $(kind).textContent = message;
  $(kind).hidden = !message;
}

function showProgress({ done, total }, title = "Transcribing") {
  $("stage").textContent =
    done === undefined ? `${title}\u2026` : `${title}: ${clock(done)}${total ? ` of ${clock(total)}` : ""}`;
  if (total) $("progress").value = done / total;
  else $("progress").removeAttribute("value");
}

function showListening(listening, busy) {
  $("microphone").textContent = listening ? "Stop" : "Microphone";
  $("microphone").setAttribute("aria-pressed", listening);
  $("microphone").disabled = busy && !listening;
  $("open").disabled = busy;
  $("model").disabled = busy;
  if (listening) $("microphone").focus();
}
