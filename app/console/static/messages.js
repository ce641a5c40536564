// Show messages: at the top of the page, in a form, or beside the field at fault.

import { cut, fileList } from "./named_files.js";

// Put text in an element, and hide the element if there is none. What is between backticks becomes code.
export function say(element, text) {
  const pieces = text.split("`");
  const asCode = (piece) => Object.assign(document.createElement("code"), { textContent: piece });
  const arePaired = pieces.length % 2 === 1;
  element.replaceChildren(...(arePaired ? pieces.map((piece, index) => (index % 2 ? asCode(piece) : piece)) : [text]));
  element.hidden = !text;
}

// Return a new line with a message. `tone` is "error" or "warning".
export function messageLine(text, tone = "error") {
  const line = Object.assign(document.createElement("p"), { className: tone, role: "alert" });
  say(line, text);
  return line;
}

// Return the fields of a form that a person fills in.
export const controlsOf = (form) => [...form.querySelectorAll(":is(input, select, textarea)[name]:not([type=hidden])")];

// Return the field that a message is about: the one that it names, or else the only one whose value it quotes.
function fieldAtFault(form, { text, field }) {
  const controls = controlsOf(form);
  const named = controls.filter(({ name }) => [name, name.replace(/(\[\]|#|\..*)$/, "")].includes(field));
  const quoted = (named.length ? named : controls).filter(({ value }) => value && text.includes(`'${value.trim()}'`));
  return quoted.length === 1 ? quoted[0] : named[0];
}

const shown = new WeakMap();
let lineCount = 0;

// Return the message that `showMessage` has put in a form, if it is still there.
export const messageOf = (form) => shown.get(form);

export function clearMessage(form) {
  shown.delete(form);
  form.querySelector(".message")?.remove();
  for (const control of form.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-describedby");
  }
}

// Show `{text, field, tone}` in a form, under the field at fault if there is one. Return that field.
export function showMessage(form, message) {
  clearMessage(form);
  shown.set(form, message);
  const line = messageLine(message.text, message.tone);
  line.classList.add("message");
  line.id = `message-${++lineCount}`;
  const control = fieldAtFault(form, message);
  if (!control) return void form.append(line);
  control.setAttribute("aria-invalid", "true");
  control.setAttribute("aria-describedby", line.id);
  (control.closest("label") ?? control).after(line);
  for (let folded; (folded = control.closest("details:not([open])")); ) folded.open = true;
  return control;
}

// Show a message at the top of the page, where it stays until the page is left.
export function announce(text, tone) {
  const line = messageLine(text, tone);
  if (tone === "success") Object.assign(line, { id: "done", role: "status" });
  document.getElementById("messages").append(line);
  return line;
}

// Have the next page announce that a change is made, with the files and the warnings in its answer.
export function announceOnNextPage(done, { warnings, named_files: named }) {
  sessionStorage.setItem("outcome", JSON.stringify({ done, warnings, named: named?.count ? cut(named) : null }));
}

export function announceOutcome() {
  const { done, warnings, named } = JSON.parse(sessionStorage.getItem("outcome") ?? "{}");
  sessionStorage.removeItem("outcome");
  if (done) announce(done, "success");
  if (named) {
    const card = Object.assign(document.createElement("section"), { id: "changed-files", className: "card" });
    card.append(fileList(named));
    document.getElementById("messages").append(card);
  }
  for (const warning of warnings ?? []) announce(`Warning: ${warning}`, "warning");
}
