// Load and replace parts of a page, and keep what the person has typed, chosen, unfolded and been told.

import { announce, controlsOf, messageLine, messageOf, showMessage } from "./messages.js";
import { cause, isOutage, partOf, pauseAfter, untilAnswered } from "./requests.js";

const FOCUSABLE = "a[href], button, summary, input, select, textarea, [tabindex]";

const isTicked = (control) => control.matches("[type=checkbox], [type=radio]");
const formKey = (form) => `${form.getAttribute("id")} ${form.dataset.post ?? form.getAttribute("action")}`;
const foldKey = (details) => details.id || details.querySelector("summary")?.textContent;

function controlKey(control) {
  const namesakes = [...(control.form?.elements ?? [])].filter(({ name }) => name === control.name);
  return `${control.name} ${isTicked(control) ? control.value : namesakes.indexOf(control)}`;
}

function focusKey(element) {
  if (element.form) return `${formKey(element.form)} ${controlKey(element)}`;
  return element.id || element.getAttribute("href") || element.textContent;
}

function isEdited(control) {
  if (isTicked(control)) return control.checked !== control.defaultChecked;
  if (!control.options) return control.value !== control.defaultValue;
  if (control.multiple) return [...control.options].some((option) => option.selected !== option.defaultSelected);
  return control.selectedIndex > -1 && control.selectedOptions[0] !== (control.querySelector("[selected]") ?? control.options[0]);
}

function copyValue(old, fresh) {
  if (isTicked(old)) return void (fresh.checked = old.checked);
  if (!old.options) return void (fresh.value = old.value);
  const chosen = [...old.selectedOptions].map(({ value }) => value);
  // A choice that is no longer offered stays, to be refused. It must not turn into another unseen.
  for (const value of chosen) if (![...fresh.options].some((it) => it.value === value)) fresh.add(new Option(value));
  for (const option of fresh.options) option.selected = chosen.includes(option.value);
}

// Give a form's successor what was typed and said in it. If it has none, say that at the top of the page.
function handOver(form, successor) {
  const edited = controlsOf(form).filter(isEdited);
  const message = messageOf(form);
  if (!successor) {
    const typed = edited.filter((control) => !isTicked(control) && control.value).map(({ value }) => `“${value}”`);
    if (!message && !typed.length) return;
    const gone = `“${form.querySelector("button")?.textContent.trim()}” is no longer offered here.`;
    const said = [message?.textIfGone ?? message?.text, gone, typed.length && `You had entered ${typed.join(", ")}.`];
    return announce(said.filter(Boolean).join(" "), message?.tone ?? "warning").scrollIntoView({ block: "nearest" });
  }
  const fresh = new Map(controlsOf(successor).map((control) => [controlKey(control), control]));
  for (const control of edited) if (fresh.has(controlKey(control))) copyValue(control, fresh.get(controlKey(control)));
  if (message) showMessage(successor, message);
}

// Return the form that stands in the page for this one, which a swap may have replaced.
export const currentForm = (form) => [...document.forms].find((it) => formKey(it) === formKey(form));

// Return whether a person has begun to fill in a form.
export const isBegun = (form) => form.contains(document.activeElement) || controlsOf(form).some(isEdited);

// Replace an element's content with that of `fresh`, and load the slow parts that are new in it.
export function swap(old, fresh) {
  const active = old.contains(document.activeElement) ? document.activeElement : null;
  const focus = active && { key: focusKey(active), start: active.selectionStart, end: active.selectionEnd };
  const folds = new Map([...old.querySelectorAll("details")].map((details) => [foldKey(details), details.open]));
  for (const details of fresh.querySelectorAll("details")) details.open = folds.get(foldKey(details)) ?? details.open;
  const forms = [...old.querySelectorAll("form")];
  const loaded = new Map([...old.querySelectorAll("[data-load]")].map((holder) => [holder.dataset.load, holder]));
  for (const holder of fresh.querySelectorAll("[data-load]")) {
    if (loaded.has(holder.dataset.load)) holder.replaceWith(loaded.get(holder.dataset.load));
    loaded.delete(holder.dataset.load);
  }

  old.replaceChildren(...fresh.childNodes);

  for (const form of forms) if (!form.isConnected) handOver(form, currentForm(form));
  const focused = focus && [...old.querySelectorAll(FOCUSABLE)].find((it) => focusKey(it) === focus.key);
  focused?.focus({ preventScroll: true });
  if (focused && typeof focus.start === "number") focused.setSelectionRange(focus.start, focus.end);
  loadWithin(old, { onlyNew: true });
}

// For each slow part: the URL that it was last asked to show, and how to call that request off.
const requests = new WeakMap();

// Return the parameters of a form's previews, by the fields that they follow.
export const followsOf = (form) => JSON.parse(form.dataset.follows ?? "{}");

// Return a slow part's URL with the present values of the fields that it follows.
export function urlFollowing(holder, form) {
  const url = new URL(requests.get(holder)?.url ?? holder.dataset.load, location);
  for (const [field, parameter] of Object.entries(followsOf(form))) {
    url.searchParams.delete(parameter);
    for (const value of new FormData(form).getAll(field)) if (value !== "") url.searchParams.append(parameter, value);
  }
  return url.href;
}

// Return the URL that a slow part is to show. A form in its card may have changed it since the page was drawn.
function urlOf(holder) {
  const card = holder.closest(".card");
  const steers = (form) => card?.contains(form) && controlsOf(form).some((it) => it.name in followsOf(form) && isEdited(it));
  const form = [...document.forms].find(steers);
  return form ? urlFollowing(holder, form) : (requests.get(holder)?.url ?? holder.dataset.load);
}

// Fill a slow part from the page at `url`. Through an outage it keeps what it has, and tries again.
export async function load(holder, url = urlOf(holder)) {
  requests.get(holder)?.controller.abort();
  const controller = new AbortController();
  requests.set(holder, { url, controller });
  holder.ariaBusy = true;
  for (let failures = 0; holder.isConnected && !controller.signal.aborted; failures++) {
    const outcome = await partOf(url, "part", controller.signal).catch((error) => error);
    if (controller.signal.aborted) return;
    holder.querySelector(":scope > .failure")?.remove();
    holder.classList.toggle("failed", !(outcome instanceof Element));
    if (outcome instanceof Element) {
      swap(holder, outcome);
      break;
    }
    const mayPass = isOutage(outcome) || outcome.status === 401;
    const line = messageLine(mayPass ? `${cause(outcome)} This part keeps trying.` : cause(outcome));
    line.classList.add("failure");
    holder.prepend(line);
    if (!mayPass) break;
    await pauseAfter(failures);
  }
  if (!controller.signal.aborted) holder.ariaBusy = false;
}

// Load the slow parts in an element that are not folded away.
export function loadWithin(element, { onlyNew = false } = {}) {
  const holders = [...element.querySelectorAll("[data-load]")].filter(
    (holder) => !holder.closest("details:not([open])") && !(onlyNew && requests.has(holder)),
  );
  return Promise.all(holders.map((holder) => load(holder)));
}

// Draw the whole page afresh, with its slow parts.
export async function redraw() {
  const content = document.getElementById("content");
  swap(content, await partOf(location.href, "content"));
  await loadWithin(content);
}

// A picture's error does not tell its cause. So it is tried once more, after any outage is over.
async function retryPicture(image) {
  image.dataset.retried = "";
  await untilAnswered(image.src);
  image.src = image.getAttribute("src");
}

// Open a cut list within its slow part. To follow its link would lose the form beside it.
function uncutInPlace(event) {
  const link = event.target.closest("a.cut, .cut a");
  const holder = link?.closest("[data-load]");
  const isOwn = holder && link.pathname === new URL(holder.dataset.load, location).pathname;
  if (!isOwn || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  load(holder, link.href);
}

export function startParts() {
  document.addEventListener("click", uncutInPlace);
  document.addEventListener("error", ({ target }) => target.matches?.("img:not([data-retried])") && retryPicture(target), true);
  loadWithin(document);
  // A swap unfolds things too, so only a person's click loads a part again.
  document.addEventListener("toggle", ({ target }) => target.open && loadWithin(target, { onlyNew: true }), true);
  document.addEventListener("click", ({ target }) => {
    const details = target.closest("summary")?.parentElement;
    if (!details || details.open) return;
    for (const holder of details.querySelectorAll("[data-load]")) if (requests.has(holder)) load(holder);
  });
}
