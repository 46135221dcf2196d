// A row for each part, with its colour, name and instrument, and its mute and solo.

import { $, put, rowsOf } from "./dom.js";
import { titleOf } from "./notes.js";
import { colourOf } from "./roll.js";

export class PartsPanel {
  mute = new Set(); // parts' keys
  solo = new Set();
  onChange = null; // is given a part's key and its new name or program, where parts can be edited

  constructor(changed) {
    $("parts").onclick = ({ target }) => {
      if (!target.matches("button")) return;
      if (!this[target.name].delete(keyOf(target))) this[target.name].add(keyOf(target));
      changed();
    };
    $("parts").onchange = ({ target }) => {
      const value = target.name === "program" ? Number(target.value) : target.value.trim();
      this.onChange(keyOf(target), { [target.name]: value });
    };
  }

  reset() {
    this.mute.clear();
    this.solo.clear();
  }

  mutedAmong(parts) {
    const keys = parts.map((part) => part.key);
    const hasSolo = keys.some((key) => this.solo.has(key));
    return new Set(keys.filter((key) => (hasSolo ? !this.solo.has(key) : this.mute.has(key))));
  }

  render(parts, programs) {
    rowsOf("parts", "part-row", parts.length).forEach((row, index) => {
      const part = parts[index];
      const { name, program, mute, solo } = row.elements;
      if (!program.length) program.append(...programs.map((x, number) => new Option(x.name, number)));
      row.dataset.key = part.key;
      row.ariaLabel = titleOf(part, programs);
      row.style.setProperty("--colour", `var(--${colourOf(index)})`);
      Object.assign(name, {
        placeholder: titleOf({ ...part, name: "" }, programs),
        readOnly: !this.onChange,
      });
      put(name, part.name);
      put(program, part.program ?? 0);
      Object.assign(program, { hidden: part.drums, disabled: !this.onChange });
      for (const button of [mute, solo]) {
        button.ariaPressed = this[button.name].has(part.key);
        button.hidden = parts.length === 1 && !this[button.name].has(part.key);
      }
    });
  }
}

function keyOf(control) {
  return Number(control.closest("[data-key]").dataset.key);
}
