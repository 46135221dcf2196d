// The page either has a server, or carries one transcription within itself.

import { bindControls } from "./controls.js";
import { $, counted, download, onSave, setName, write } from "./dom.js";
import { render } from "./render.js";
import { SheetPanel } from "./sheet-panel.js";
import { State } from "./state.js";
import { Viewer } from "./viewer.js";

function showServed(viewer) {
  const sheetPanel = new SheetPanel(viewer);
  const state = new State(
    () => {
      render(state, viewer);
      sheetPanel.render(state);
    },
    (question) => confirm(question),
  );
  bindControls(state);
  sheetPanel.bind(state);
}

function showAlone(viewer, bundle) {
  document.body.classList.add("alone");
  document.body.dataset.state = "done";
  setName(bundle.name);
  write("count", counted(bundle.notes.length, "note"));
  onSave((format) => download(decoded(bundle.files[format]), bundle.name, format));
  viewer.player.start = bundle.start;
  viewer.show(bundle, decoded(bundle.mp3));
}

function decoded(base64) {
  return new Blob([Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0))]);
}

if ($("bundle")) showAlone(new Viewer(), JSON.parse($("bundle").textContent));
else showServed(new Viewer());
