// Runs before the page. It notes what reaches each ear, and can hold one answer back until a test releases it.

window.spy = {
  ears: [], // the left and the right of each source that reaches the speakers
  pending: 0, // requests, other than the held one
  faults: [],
  sounded: [], // each note's source, and when it starts
  wanted: null,
  release: null,
  async gate(what) {
    if (!spy.wanted?.test(what)) return;
    spy.wanted = null;
    spy.pending--;
    await new Promise((resolve) => (spy.release = resolve));
    spy.pending++;
  },
  async held(what, answer) {
    spy.pending++;
    try {
      return await answer.finally(() => spy.gate(what));
    } finally {
      setTimeout(() => spy.pending--, 10); // the page acts on it first
    }
  },
  powers: () =>
    spy.ears.slice(0, 2).flat().map((ear) => {
      const samples = new Float32Array(ear.fftSize);
      ear.getFloatTimeDomainData(samples);
      return samples.reduce((sum, sample) => sum + sample ** 2, 0) / samples.length;
    }),
  // The recording's left and right, and then the notes'.
  heard: () => spy.powers().map((power) => Number(power > 1e-7)).join(""),
  async until(condition, seconds) {
    for (const end = Date.now() + 1000 * seconds; !condition(); ) {
      if (Date.now() > end) throw new Error(`it never came about; the page shows ${JSON.stringify(spy.seen())}`);
      await new Promise((resolve) => setTimeout(resolve, 30));
    }
  },
  shows(wanted) {
    const seen = spy.seen();
    const fits = (x, wish) => (wish?.part ? x?.includes(wish.part) : x === wish);
    return Object.entries(wanted).every(([key, wish]) => fits(seen[key], wish));
  },
  isUsable: (selector) => document.querySelector(selector).checkVisibility() && !document.querySelector(`${selector}:disabled`),
  middle(selector) {
    if (!spy.isUsable(selector)) throw new Error(`${selector} cannot be used`);
    document.querySelector(selector).scrollIntoView({ block: "nearest" });
    const { x, y, width, height } = document.querySelector(selector).getBoundingClientRect();
    return [Math.round(x + width / 2), Math.round(y + height / 2)];
  },
  // The page goes without a question, and writes no more.
  async leave() {
    addEventListener("beforeunload", (event) => event.stopImmediatePropagation(), { capture: true });
    window.fetch = () => new Promise(() => {});
    await spy.until(() => spy.pending <= 0, 60);
  },
  // Where a time and a key are in the roll, once that is drawn.
  async place(time, pitch, drums) {
    const { Roll } = await import(new URL("roll.js", location.href));
    const { prepare } = Roll.prototype;
    const roll = await new Promise((resolve) => {
      Roll.prototype.prepare = function () {
        prepare.call(this);
        Roll.prototype.prepare = prepare;
        resolve(this);
      };
      document.getElementById("zoom-in").click();
      document.getElementById("zoom-out").click();
    });
    roll.canvas.scrollIntoView({ block: "nearest" });
    const { x, y } = roll.canvas.getBoundingClientRect();
    const height = drums ? roll.drumY(pitch) + roll.drumRow / 2 : roll.y(pitch) + roll.row / 2;
    return [Math.round(x + 1 + roll.x(time)), Math.round(y + 1 + height)];
  },
  set(selector, value) {
    const control = Object.assign(document.querySelector(selector), { value });
    for (const type of ["input", "change"]) control.dispatchEvent(new Event(type, { bubbles: true }));
  },
  // Keeps the names and bytes of saved files, in place of the browser's slow downloads.
  catchFiles() {
    const { createObjectURL } = URL;
    URL.createObjectURL = (blob) => createObjectURL((spy.blob = blob));
    spy.files = [];
    HTMLAnchorElement.prototype.click = function () {
      const reader = new FileReader();
      reader.onload = () => spy.files.push([this.download, reader.result.split(",")[1]]);
      reader.readAsDataURL(new Blob([spy.blob]));
    };
  },
  drop(files) {
    const dataTransfer = new DataTransfer();
    for (const [name, data] of files)
      dataTransfer.items.add(new File([Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0))], name));
    const event = new DragEvent("drop", { bubbles: true });
    document.body.dispatchEvent(Object.defineProperty(event, "dataTransfer", { value: dataTransfer }));
  },
  // What the user sees.
  seen() {
    const element = (id) => document.getElementById(id);
    const text = (id) => (element(id)?.checkVisibility() ? element(id).textContent : null);
    const value = (id) => (element(id)?.checkVisibility() ? element(id).value : null);
    return {
      phase: document.body.dataset.state,
      ...Object.fromEntries(["name", "error", "notice", "stage", "clock", "play", "kept", "selected", "corrections"].map((id) => [id, text(id)])),
      ...Object.fromEntries(["model", "tuning", "track"].map((id) => [id, value(id)])),
      program: document.querySelector("#parts select")?.value,
      parts: [...document.querySelectorAll("#parts input")].map((x) => x.value || x.placeholder).join(),
      unkept: text("unkept-why"),
      engraved: text("paper") !== null && element("sheet").ariaBusy === "false",
      notes: text("count") && Number.parseInt(text("count").replace(",", ""), 10),
      by: text("count")?.match(/the (.*) model/)?.[1] ?? null,
      threshold: value("onset_threshold") && Number(value("onset_threshold")),
      reference: text("reference-name"),
      sheet: text("sheet-state"),
      hits: text("scores") && Number(document.querySelector("dd").textContent),
      seconds: text("clock") && Math.round(element("seek").max),
      audio: text("hear") && Math.round(spy.audio.duration),
    };
  },
};

// Drawing would take most of the tests' time.
window.requestAnimationFrame = (draw) => setTimeout(draw, 150);
addEventListener("error", ({ message }) => spy.faults.push(message));
addEventListener("unhandledrejection", ({ reason }) => spy.faults.push(String(reason)));
addEventListener("DOMContentLoaded", () => document.querySelector("progress")?.style.setProperty("visibility", "hidden"));

{
  const { fetch, Audio } = window;
  window.fetch = async (url, options) => {
    const response = await spy.held(`${options?.method ?? "GET"} ${url}`, fetch(url, options));
    spy.held("", response.clone().arrayBuffer()).catch(() => {}); // it is pending until its last line
    return response;
  };
  window.Audio = class extends Audio {
    constructor() {
      super();
      spy.audio = this;
    }
  };

  for (const { prototype } of [OscillatorNode, AudioBufferSourceNode]) {
    const { start } = prototype;
    prototype.start = function (when, late) {
      spy.sounded.push({ source: this, when });
      start.call(this, when, late);
    };
  }

  const { getUserMedia } = window.MediaDevices?.prototype ?? {};
  if (getUserMedia) MediaDevices.prototype.getUserMedia = async function (wish) {
    if (spy.refusing) throw new DOMException("Permission denied", "NotAllowedError");
    const stream = await spy.held("permission", getUserMedia.call(this, wish));
    spy.microphone = stream.getAudioTracks()[0];
    spy.microphone.enabled = !spy.isMuted;
    spy.settings = spy.microphone.getSettings();
    return stream;
  };

  const { connect } = AudioNode.prototype;
  AudioNode.prototype.connect = function (to, ...ports) {
    if (to instanceof AudioDestinationNode) {
      const split = connect.call(this, new ChannelSplitterNode(this.context));
      spy.ears.push([0, 1].map((side) => connect.call(split, new AnalyserNode(this.context), side)));
    }
    return connect.call(this, to, ...ports);
  };
}
