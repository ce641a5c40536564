// What all pages do: post forms to the API, load slow parts, and keep live ones fresh.

export const csrfHeader = { "X-CSRF-Token": document.querySelector("meta[name=csrf-token]").content };

// Put text in an element, and hide the element if there is none.
export function say(element, text) {
  element.textContent = text;
  element.hidden = !text;
}

// Return the message for a response that is an error.
export async function refusal(response) {
  if (response.status === 401) return "You are signed out. Reload the page to sign in.";
  const problem = await response.json().catch(() => ({}));
  return problem.detail ?? `The service answered ${response.status}. Try again.`;
}

// Return the element with this id in another page, or throw that page's refusal.
export async function partOf(url, id, signal) {
  const response = await fetch(url, { signal });
  if (!response.headers.get("content-type")?.startsWith("text/html")) throw new Error(await refusal(response));
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const part = response.ok && page.getElementById(id);
  if (!part) throw new Error(page.querySelector("#part .error")?.textContent ?? "Reload the page.");
  return part;
}

// Return the message for a thrown error. fetch throws a TypeError if there is no answer.
export const cause = (error) =>
  error instanceof TypeError || error.name === "TimeoutError" ? "The service does not answer." : error.message;

function showError(parent, text) {
  const line = parent.querySelector(":scope > .error") ?? parent.appendChild(document.createElement("p"));
  line.className = "error";
  line.role = "alert";
  say(line, text);
}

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

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.post) return;
  event.preventDefault();
  const button = form.querySelector("button");
  button.disabled = true;
  try {
    // Some routes take their fields in the query, and no body.
    const query = "inQuery" in form.dataset ? `?${new URLSearchParams(new FormData(form))}` : "";
    const response = await fetch(form.dataset.post + query, {
      method: form.dataset.method ?? "POST",
      headers: { ...csrfHeader, "Content-Type": "application/json" },
      body: query ? null : bodyOf(form),
    });
    if (!response.ok) throw new Error(await refusal(response));
    const { warnings = [] } = await response.json().catch(() => ({}));
    sessionStorage.setItem("done", [form.dataset.done ?? "", ...warnings].join(" "));
    scrollTo(0, 0);
    location.assign(form.dataset.then ?? location.pathname + location.search);
  } catch (error) {
    showError(form, cause(error));
    button.disabled = false;
  }
});

say(document.getElementById("done"), sessionStorage.getItem("done") ?? "");
sessionStorage.removeItem("done");

async function load(holder) {
  const url = holder.dataset.load;
  holder.ariaBusy = true;
  const part = await partOf(url, "part").catch((error) => {
    const refused = document.createElement("div");
    showError(refused, cause(error));
    return refused;
  });
  if (holder.dataset.load !== url) return;
  swap(holder, part);
  holder.ariaBusy = false;
}

function loadWithin(element) {
  for (const holder of element.querySelectorAll("[data-load]")) {
    if (!holder.closest("details:not([open])")) load(holder);
  }
}

loadWithin(document);
document.addEventListener("toggle", (event) => event.target.open && loadWithin(event.target), true);

function reload(holder, url) {
  holder.dataset.load = url;
  load(holder);
}

document.addEventListener("change", ({ target }) => {
  const holder = target.closest(".card")?.querySelector("[data-load]");
  if (target.form?.hasAttribute("data-redraws")) {
    if (holder) reload(holder, `${target.form.action}?${new URLSearchParams(new FormData(target.form))}`);
    else target.form.submit();
  } else if (target.name === "modes[]") {
    // The impact that is shown must be that of what the form would do.
    const url = new URL(holder.dataset.load, location);
    url.searchParams.delete("mode");
    for (const mode of new FormData(target.form).getAll("modes[]")) url.searchParams.append("mode", mode);
    reload(holder, url);
  }
});

const FOCUSABLE = "a[href], button, summary, [tabindex]";
const identity = (element) =>
  element.id || element.getAttribute("href") || element.form?.dataset.post || element.textContent;

// Replace an element's content, but keep the focus and what was unfolded.
export function swap(old, fresh) {
  const focused = old.contains(document.activeElement) && identity(document.activeElement);
  const unfolded = new Set([...old.querySelectorAll("details[open][id]")].map(identity));
  for (const details of fresh.querySelectorAll("details[id]")) details.open = unfolded.has(details.id);
  old.replaceChildren(...fresh.childNodes);
  const focusable = [...old.querySelectorAll(FOCUSABLE)];
  focusable.find((element) => identity(element) === focused)?.focus({ preventScroll: true });
}

const live = document.getElementById("live");
const stale = document.getElementById("stale");
let freshAt = new Date();

function isInUse() {
  const selection = getSelection();
  return (!selection.isCollapsed && live.contains(selection.anchorNode)) || live.matches(":active");
}

async function refresh() {
  const url = location.href;
  try {
    const fresh = await partOf(url, "live", AbortSignal.timeout(30_000));
    if (url === location.href && !isInUse()) swap(live, fresh);
    freshAt = new Date();
    say(stale, "");
  } catch (error) {
    // An old "ready" must never pass for the present.
    say(stale, `This page is from ${freshAt.toISOString().slice(11, 19)} UTC. ${cause(error)}`);
  }
}

async function keepFresh() {
  for (;;) {
    await new Promise((resume) => setTimeout(resume, live.dataset.seconds * 1000));
    if (!document.hidden) await refresh();
  }
}

if (live) {
  keepFresh();
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
}
