// Show messages: at the top of the page, in a form, or beside the field at fault.

import { cut, fileList } from "./named_files.js";
import rules from "./control_names.js";

const create = (tag, properties) => Object.assign(document.createElement(tag), properties);
const RULES = rules.map(([pattern, words, link]) => ({ pattern: new RegExp(pattern, "y"), words, link }));
const ANY_RULE = new RegExp(rules.map(([pattern]) => pattern).join("|"), "g");

// Return the nodes for a text, in which what is between backticks becomes code.
function withCode(text) {
  const pieces = text.split("`");
  if (pieces.length % 2 === 0) return [text];
  return pieces.map((piece, index) => (index % 2 ? create("code", { textContent: piece }) : piece));
}

// Return the nodes for the words of the first rule that matches at `start`.
function replacement(message, start, startsSentence) {
  for (const { pattern, words, link } of RULES) {
    pattern.lastIndex = start;
    const groups = pattern.exec(message);
    if (!groups) continue;
    const filled = (text) => text.replace(/\$(\d)/g, (_, number) => groups[number]);
    const parts = (startsSentence ? words.replace(/^\[?./, (first) => first.toUpperCase()) : words).split(/[[\]]/).map(filled);
    return parts.map((part, index) => (index === 1 ? create("a", { href: filled(link), textContent: part }) : part));
  }
}

// Put a message in an element, in the console's words (see control_names.py). Hide the element if there is none.
export function say(element, text) {
  const message = String(text ?? "");
  const nodes = [];
  let position = 0;
  for (const found of message.matchAll(ANY_RULE)) {
    const before = message.slice(position, found.index);
    nodes.push(...withCode(before), ...replacement(message, found.index, found.index === 0 || before.endsWith(". ")));
    position = found.index + found[0].length;
  }
  element.replaceChildren(...nodes, ...withCode(message.slice(position)));
  element.hidden = !message;
}

// Return a new line with a message. `tone` is "error" or "warning".
export function messageLine(text, tone = "error") {
  const line = create("p", { className: tone, role: "alert" });
  say(line, text);
  return line;
}

// Return the fields of a form that a person fills in.
export const controlsOf = (form) => [...form.querySelectorAll(":is(input, select, textarea)[name]:not([type=hidden])")];

const keyOf = (name) => name.replace(/(\[\]|#|\..*)$/, "");

// Return the field that a message is about: the one that it names, or else the only one whose value it quotes.
function fieldAtFault(form, text, field) {
  const controls = controlsOf(form);
  const named = controls.filter(({ name }) => name === field || keyOf(name) === field);
  const quoted = (named.length ? named : controls).filter(({ value }) => value && text.includes(`'${value.trim()}'`));
  return quoted.length === 1 ? quoted[0] : named[0];
}

// Split a message into `[text, field]` for each fault. The API puts a key's name before each fault in reading it.
function faultsOf(form, { text, field }) {
  const keys = controlsOf(form).map(({ name }) => keyOf(name)).filter((key) => /^\w+$/.test(key));
  const [rest, ...labelled] = text.split(new RegExp(`(?:^|(?<=\\. ))(${keys.join("|") || "$^"}): `));
  const faults = rest ? [[rest, field]] : [];
  for (let index = 0; index < labelled.length; index += 2) {
    const words = labelled[index + 1].trim();
    faults.push([words.charAt(0).toUpperCase() + words.slice(1), labelled[index]]);
  }
  return faults;
}

const shown = new WeakMap();
let lineCount = 0;

// Return the message that `showMessage` has put in a form, if it is still there.
export const messageOf = (form) => shown.get(form);

export function clearMessage(form) {
  shown.delete(form);
  for (const line of form.querySelectorAll(".message")) line.remove();
  for (const control of form.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-describedby");
  }
}

function place(form, line, control) {
  line.classList.add("message");
  line.id = `message-${++lineCount}`;
  if (!control) return form.append(line);
  control.setAttribute("aria-invalid", "true");
  control.setAttribute("aria-describedby", line.id);
  (control.closest("label") ?? control).after(line);
  // The preview need not say it a second time.
  for (const refusal of form.closest(".card")?.querySelectorAll("[data-refusal]") ?? []) refusal.hidden = true;
  for (let folded; (folded = control.closest("details:not([open])")); ) folded.open = true;
}

// Show `{text, field, tone}` in a form, each fault under its field if it has one. Return the first such field.
export function showMessage(form, message) {
  clearMessage(form);
  shown.set(form, message);
  for (const [text, field] of faultsOf(form, message)) place(form, messageLine(text, message.tone), fieldAtFault(form, text, field));
  return form.querySelector("[aria-invalid]");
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

// Take away the announcement of the last change, lest it pass for that of one which is refused.
export function clearOutcome() {
  for (const part of document.querySelectorAll("#done, #changed-files")) part.remove();
}

export function announceOutcome() {
  const { done, warnings, named } = JSON.parse(sessionStorage.getItem("outcome") ?? "{}");
  sessionStorage.removeItem("outcome");
  if (done) announce(done, "success");
  if (named) {
    const card = create("section", { id: "changed-files", className: "card" });
    card.append(fileList(named));
    document.getElementById("messages").append(card);
  }
  for (const warning of warnings ?? []) announce(`Warning: ${warning}`, "warning");
}
