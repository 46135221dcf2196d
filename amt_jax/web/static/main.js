// The page either has a server, or carries one transcription within itself.

import { bindControls } from "./controls.js";
import { $, counted, download, onSave, setName, write } from "./dom.js";
import { Editor } from "./editor.js";
import { bindPrinting } from "./printing.js";
import { render } from "./render.js";
import { SheetPanel } from "./sheet-panel.js";
import { State } from "./state.js";
import { Viewer } from "./viewer.js";

function showServed(viewer) {
  const changed = () => {
    render(state, viewer, editor);
    sheetPanel.render();
  };
  const state = new State(changed, (question) => confirm(question), location.hash.slice(1));
  const editor = new Editor(state, viewer);
  const sheetPanel = new SheetPanel(state, viewer, editor);
  bindControls(state);
  bindPrinting(state);
}

function showAlone(viewer, bundle) {
  document.body.classList.add("alone");
  document.body.dataset.state = "done";
  setName(bundle.name);
  write("count", counted(bundle.notes.length, "note"));
  onSave((format) => download(decoded(bundle.files[format]), bundle.name, format));
  viewer.player.start = bundle.start;
  viewer.programs = bundle.programs;
  viewer.show({ piece: bundle, audio: decoded(bundle.mp3), tuning: bundle.tuning });
}

function decoded(base64) {
  return new Blob([Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0))]);
}

if ($("bundle")) showAlone(new Viewer(), JSON.parse($("bundle").textContent));
else showServed(new Viewer());
