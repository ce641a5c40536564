// Send the forms that change something (`change_form` in parts.html), each with the state that it was shown on.

import { announceOnNextPage, clearMessage, clearOutcome, showMessage } from "./messages.js";
import { inMission } from "./navigation.js";
import { currentForm, followsOf, load, redraw, urlFollowing } from "./parts.js";
import { cause, csrfHeader, isUnanswered, partOf, refusalOf } from "./requests.js";

const HAS_MOVED = 412;
const MOVED = "Nothing was done, because things have changed since this was shown.";
const sending = new Set();
let wasSignedOut = false;

// Return a form's fields as JSON. A field named `x[]` adds to a list, `x.y` to an object, and `x#` is a number.
function bodyOf(form) {
  const body = {};
  for (const [name, value] of new FormData(form)) {
    if (value === "") continue;
    if (name.endsWith("[]")) (body[name.slice(0, -2)] ??= []).push(value);
    else if (name.endsWith("#")) body[name.slice(0, -1)] = Number(value);
    else if (name.includes(".")) (body[name.split(".")[0]] ??= {})[name.split(".")[1]] = value;
    else body[name] = value;
  }
  return Object.keys(body).length ? JSON.stringify(body) : null;
}

const previewsOf = (form) => [...(form.closest(".card")?.querySelectorAll("[data-load]") ?? [])];

// Return the header that names the state which a form was shown on. Throw if its preview is not there.
function precondition(form) {
  let { seen } = form.dataset;
  if ("seenInPreview" in form.dataset) {
    const holder = previewsOf(form).find((it) => it.querySelector("[data-preview]"));
    // A preview may mark its refusal with `data-refusal`, which names the field at fault.
    const settled = previewsOf(form).filter((it) => it.ariaBusy !== "true" && (!holder || it === holder));
    const refusal = settled.map((it) => it.querySelector(holder ? ".failure" : "[data-refusal], .error")).find(Boolean);
    if (refusal) throw Object.assign(new Error(refusal.textContent), { field: refusal.dataset.refusal || undefined });
    const isDrawn = holder && holder.ariaBusy !== "true" && !holder.matches(".failed");
    if (!isDrawn) throw new Error("Nothing was done, because there is no preview yet. Check it once it is drawn, and confirm then.");
    seen = holder.querySelector("[data-preview]").dataset.preview;
  }
  return seen ? { "If-Match": `"${seen}"` } : {};
}

async function send(form) {
  // A new session has another CSRF token, which comes with any page.
  if (wasSignedOut) await partOf("/retention", "content");
  const url = new URL(form.dataset.post, location);
  // Some routes take their fields in the query, and no body.
  const isInQuery = "inQuery" in form.dataset;
  if (isInQuery) for (const [name, value] of new FormData(form)) url.searchParams.append(name, value);
  const response = await fetch(url, {
    method: form.dataset.method ?? "POST",
    headers: { ...csrfHeader, ...precondition(form), "Content-Type": "application/json" },
    body: isInQuery ? null : bodyOf(form),
  });
  wasSignedOut = response.status === 401;
  if (!response.ok) throw await refusalOf(response);
  return { status: response.status, answer: (await response.json().catch(() => null)) ?? {} };
}

// Go to the page that follows a change. A listener for "changed" may alter `done` and `then`, or cancel this.
function goOn(form, { status, answer }) {
  const filled = form.dataset.then?.replace(/\{(\w+)\}/g, (_, member) => encodeURIComponent(answer[member]));
  const done = answer.announcement ?? form.dataset.done;
  const detail = { status, answer, done, then: filled ?? location.pathname + location.search };
  const event = new CustomEvent("changed", { detail, bubbles: true, cancelable: true });
  if (!(currentForm(form) ?? document).dispatchEvent(event)) return false;
  announceOnNextPage(detail.done, answer);
  scrollTo(0, 0);
  location.assign(inMission(detail.then));
  return true;
}

function goToApproval(number) {
  announceOnNextPage("", { warnings: ["This is not done yet. It waits for a second operator's approval."] });
  location.assign(inMission(`/approvals/${number}`));
  return true;
}

// Draw the preview afresh, and say beside it that it has moved.
async function showMoved(form) {
  const show = (text) => showMessage(currentForm(form) ?? form, { text, textIfGone: MOVED, tone: "warning" });
  show(`${MOVED} Drawing it afresh…`);
  try {
    await redraw();
    show(`${MOVED} This is how they stand now. Check it, and confirm again.`);
    currentForm(form)?.querySelector(".message").scrollIntoView({ block: "nearest" });
  } catch (error) {
    show(`${MOVED} It cannot be drawn afresh now. ${cause(error)}`);
  }
}

function showRefusal(form, error) {
  // The request may have arrived, and only its answer be lost.
  const isUncertain = isUnanswered(error) || [502, 504].includes(error.status);
  const text = cause(error) + (isUncertain ? " The change may or may not have been made. What you entered is kept." : "");
  showMessage(currentForm(form) ?? form, { text, field: error.field })?.focus();
}

async function submit(form) {
  const button = form.querySelector("button:not([type=button])");
  let isLeaving = false;
  sending.add(form.dataset.post);
  button.disabled = true;
  clearMessage(form);
  try {
    isLeaving = goOn(form, await send(form));
  } catch (error) {
    clearOutcome();
    if (error.status === HAS_MOVED) await showMoved(form);
    else if (error.approval) isLeaving = goToApproval(error.approval);
    else showRefusal(form, error);
  }
  if (isLeaving) return;
  sending.delete(form.dataset.post);
  button.disabled = false;
}

export function startForms() {
  document.addEventListener("submit", (event) => {
    const form = event.target;
    if (!form.dataset.post) return;
    event.preventDefault();
    if (!sending.has(form.dataset.post)) submit(form);
  });
  document.addEventListener("change", ({ target: { form, name } }) => {
    if (form?.hasAttribute("data-redraws")) {
      const holder = form.closest("[data-load]");
      if (holder) load(holder, `${form.action}?${new URLSearchParams(new FormData(form))}`);
      else form.requestSubmit();
    } else if (form?.dataset.post && name in followsOf(form)) {
      for (const holder of previewsOf(form)) load(holder, urlFollowing(holder, form));
    }
  });
  // The Back button may bring this page out of the browser's memory, as it was when it was left.
  addEventListener("pageshow", (event) => event.persisted && sending.size && location.reload());
}
