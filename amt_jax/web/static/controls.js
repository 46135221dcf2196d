// Turns what the user does into the state's actions.

import { $, download, onSave } from "./dom.js";

const NOTE_FILE = /\.(midi?|csv|tsv|txt)$/i;

export function bindControls(state) {
  $("model").onchange = ({ target }) => state.act(() => state.choose({ model: target.value }));
  $("options").onchange = ({ target }) => {
    // A half-typed field also changes when a run for another file disables it.
    if (state.phase === "done") state.act(() => state.choose({ [target.id]: target.value }));
  };
  const set = (changes) => state.change((work) => Object.assign(work, changes));
  $("thresholds").oninput = ({ target }) =>
    set({ decoding: { ...state.shown.decoding, [target.id]: target.valueAsNumber } });
  $("usual").onclick = () => set({ decoding: {} });
  $("bends").onchange = ({ target }) => set({ bends: target.checked });
  $("keep").onclick = () => state.change(({ keeper }) => keeper.forget());
  $("cancel").onclick = () => state.act(() => state.cancel());
  $("remove-reference").onclick = () => state.act(() => state.setReference(null));
  $("microphone").onclick = ({ detail }) => {
    if (detail > 1) return; // the second half of a double click would undo the first
    state.act(() => (state.microphone ? state.stopListening() : state.listen()));
  };
  const save = async (work, format) => download(await work.saved(format), work.name, format);
  onSave((format) => state.act(() => save(state.shown, format)));
  addEventListener("beforeunload", (event) => state.wouldLoseWork && event.preventDefault());
  bindFiles((files, folders) => state.act(() => state.open(sorted(files, folders))));
  bindShelf(state);
}

function bindShelf(state) {
  const close = () => state.reporting(() => Object.assign(state, { shelf: null }));
  $("browse").onclick = () => state.act(() => state.browse());
  $("shelf").onclose = close;
  $("works").onclick = ({ target }) => {
    const work = state.shelf.works[target.value];
    if (target.name === "remove") state.act(() => state.remove(work));
    if (target.name !== "open") return;
    close();
    if (work.id !== state.subject.work.id && state.mayReplace()) state.act(() => state.reopen(work));
  };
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
