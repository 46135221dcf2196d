// Engraved SVG as elements. The page's policy allows no style elements, so their rules are lifted out.

export function elementOf(svg) {
  const rules = [];
  const plain = svg.replace(/<style.*?>(.*?)<\/style>/gs, (_, text) => {
    rules.push(text);
    return "";
  });
  return { element: new DOMParser().parseFromString(plain, "image/svg+xml").documentElement, rules };
}

// Gives a function that sets some rules of the document's, in place of those that it set before.
export function styler() {
  const sheet = new CSSStyleSheet();
  document.adoptedStyleSheets = [...document.adoptedStyleSheets, sheet];
  let current = "";
  return (rules) => {
    const text = [...new Set(rules)].join("\n");
    if (text !== current) sheet.replaceSync(text);
    current = text;
  };
}
