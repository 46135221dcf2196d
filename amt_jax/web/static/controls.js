// Turns what the user does into the state's actions.

import { $, download, onSave } from "./dom.js";

const NOTE_FILE = /\.(midi?|csv|tsv|txt)$/i;

export function bindControls(state) {
  $("model").onchange = ({ target }) => state.act(() => state.choose({ model: target.value }));
  $("options").onchange = ({ target }) => {
    // A half-typed field also changes when a run for another file disables it.
    if (state.phase === "done") state.act(() => state.choose({ [target.id]: target.value }));
  };
  $("thresholds").oninput = ({ target }) =>
    state.act(() => state.decode({ [target.id]: target.valueAsNumber }));
  $("program").onchange = ({ target }) => state.act(() => state.decode({ program: target.value }));
  $("bends").onchange = ({ target }) => state.act(() => state.decode({ bends: target.checked }));
  $("cancel").onclick = () => state.act(() => state.cancel());
  $("remove-reference").onclick = () => state.act(() => state.setReference(null));
  $("microphone").onclick = ({ detail }) => {
    if (detail > 1) return; // the second half of a double click would undo the first
    state.act(() => (state.microphone ? state.stopListening() : state.listen()));
  };
  onSave((format) => state.act(() => state.save(format, download)));
  addEventListener("beforeunload", (event) => state.hasUnsavedTake && event.preventDefault());
  bindFiles((files, folders) => state.act(() => state.open(sorted(files, folders))));
}

function bindFiles(open) {
  $("open").onclick = () => $("recording-file").click();
  $("choose").onclick = () => $("recording-file").click();
  $("compare").onclick = () => $("reference-file").click();
  for (const input of [$("recording-file"), $("reference-file")]) {
    input.onchange = () => {
      open([...input.files], []);
      input.value = "";
    };
  }
  for (const type of ["dragover", "dragleave", "drop"]) {
    addEventListener(type, (event) => {
      event.preventDefault();
      document.body.classList.toggle("dragging", type === "dragover");
      if (type !== "drop") return;
      const { files, items } = event.dataTransfer;
      const folders = [...items].map((item) => item.webkitGetAsEntry()).filter((entry) => entry?.isDirectory);
      open([...files], folders);
    });
  }
}

function sorted(files, folders) {
  const references = files.filter((file) => NOTE_FILE.test(file.name));
  return { recordings: files.filter((file) => !references.includes(file)), references, folders };
}
