// Whenever the browser prints, it prints the whole score and nothing else.

import { sheetToPrint } from "./api.js";
import { $ } from "./dom.js";
import { elementOf, styler } from "./svg.js";

export function bindPrinting(state) {
  const style = styler();
  $("print").onclick = () => print();
  addEventListener("beforeprint", () => {
    if (state.phase !== "done") return;
    const { piece, sheet } = state.shown;
    try {
      const { element, rules } = elementOf(sheetToPrint(piece, sheet.options));
      style([...rules, `@page { size: ${sheet.options.paper ?? "a4"}; margin: 0 }`]);
      $("printed").replaceChildren(...element.querySelectorAll(":scope > svg"));
    } catch (error) {
      $("printed").textContent = `The score cannot be printed: ${error.message}`;
    }
  });
  addEventListener("afterprint", () => {
    $("printed").replaceChildren();
    style([]);
  });
}
