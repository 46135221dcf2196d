// The page either has a server, or carries one transcription within itself.

import { Served } from "./served.js";
import { $, onSave, setName, setState, Viewer } from "./viewer.js";

function decoded(base64) {
  return new Blob([Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0))]);
}

async function showAlone(viewer, bundle) {
  document.body.classList.add("alone");
  setName(bundle.name);
  setState("done");
  viewer.show(bundle);
  onSave((format) => decoded(bundle.files[format]));
  await viewer.load(decoded(bundle.mp3), 0).catch(() => viewer.load(null, viewer.roll.notes.end));
  viewer.redraw();
}

if ($("bundle")) showAlone(new Viewer(), JSON.parse($("bundle").textContent));
else new Served(new Viewer());
