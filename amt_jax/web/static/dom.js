// Small helpers for the document.

export const $ = (id) => document.getElementById(id);

// Leaves the same text alone, since a screen reader would announce it again.
export function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

export function tell(id, message) {
  write(id, message);
  $(id).hidden = !message;
}

export function setName(name) {
  write("name", name);
  document.title = name ? `${name} \u00b7 amt-jax` : "amt-jax";
}

export function counted(number, thing) {
  return `${number.toLocaleString("en")} ${thing}${number === 1 ? "" : "s"}`;
}

export function onSave(save) {
  for (const button of document.querySelectorAll("[data-format]")) {
    button.onclick = () => save(button.dataset.format);
  }
}

// Saves a file under its recording's name.
export function download(file, name, format) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(file);
  link.download = `${name.replace(/\.[^.]*$/, "")}.${format}`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// Sets a control, unless the user is in the middle of typing there. Setting a list that is open disturbs it.
export function put(control, value) {
  const text = String(value ?? "");
  const isHalfTyped = control === document.activeElement && control.dataset.put === text;
  if (control.value !== text && !(isHalfTyped && control.matches("input"))) control.value = text;
  control.dataset.put = text;
}

export function isTyping({ target }) {
  return target.matches("[type=number], [type=text], dialog, dialog *");
}

// So many copies of a template in an element. Those that it has stay, with their focus.
export function rowsOf(id, template, count) {
  const { children } = $(id);
  while (children.length > count) children[count].remove();
  while (children.length < count) $(id).append($(template).content.firstElementChild.cloneNode(true));
  return [...children];
}
