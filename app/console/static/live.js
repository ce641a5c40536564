// Keep the part `#live` fresh, and say how old it is when that fails.

import { say } from "./messages.js";
import { currentForm, isBegun, swap } from "./parts.js";
import { cause, partOf, pauseAfter } from "./requests.js";

const live = () => document.getElementById("live");
let freshAt = new Date();
let current = new AbortController();
let failures = 0;

function isInUse() {
  const selection = getSelection();
  return (!selection.isCollapsed && live().contains(selection.anchorNode)) || live().matches(":active");
}

// An old "ready" must never pass for the present.
function sayStale(why) {
  say(document.getElementById("stale"), `This page is from ${freshAt.toISOString().slice(11, 19)} UTC. ${why}`);
}

const markedMission = (page) => page.querySelector(".mission [aria-current]")?.textContent;

function show(fresh) {
  const begun = [...live().querySelectorAll("form")].filter(isBegun);
  // A delivery's mission is known only once it is done. The navigation must then mark that one.
  if (markedMission(fresh.ownerDocument) !== markedMission(document) && !begun.length) return location.reload();
  swap(live(), fresh);
  // Whoever is typing may not notice a new preview. With the old state, the service refuses and so tells them.
  for (const form of begun) if (form.dataset.seen) currentForm(form)?.setAttribute("data-seen", form.dataset.seen);
  freshAt = new Date();
  say(document.getElementById("stale"), "");
}

// Draw the live part afresh, from its `data-url` or else the page's URL, and plan the next time.
// A refresh that is `asked` for is shown even while the part is in use.
export async function refresh({ asked = false } = {}) {
  current?.abort();
  const { signal } = (current = new AbortController());
  try {
    const url = live().dataset.url ?? location.href;
    const fresh = await partOf(url, "live", AbortSignal.any([signal, AbortSignal.timeout(30_000)]));
    if (signal.aborted) return;
    if (asked || !isInUse()) show(fresh);
    else if (new Date() - freshAt > 60_000) sayStale("It holds still while text in it is selected.");
    failures = 0;
  } catch (error) {
    if (signal.aborted) return;
    failures++;
    sayStale(`${cause(error)} It keeps trying.`);
  }
  refreshLater(signal);
}

async function refreshLater(signal) {
  await (failures ? pauseAfter(failures) : new Promise((resume) => setTimeout(resume, live().dataset.seconds * 1000)));
  // A hidden page is refreshed when it is looked at again.
  if (!signal.aborted && !document.hidden && live()) refresh();
}

export function keepFresh() {
  if (!live()) return;
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  refreshLater(current.signal);
}
