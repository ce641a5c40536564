// Keep the part `#live` fresh, and say how old it is when that fails.

import { say } from "./messages.js";
import { currentForm, isBegun, pauseAfter, swap } from "./parts.js";
import { cause, partOf } from "./requests.js";

const live = () => document.getElementById("live");
let freshAt = new Date();

function isInUse() {
  const selection = getSelection();
  return (!selection.isCollapsed && live().contains(selection.anchorNode)) || live().matches(":active");
}

// An old "ready" must never pass for the present.
function sayStale(why) {
  say(document.getElementById("stale"), `This page is from ${freshAt.toISOString().slice(11, 19)} UTC. ${why}`);
}

function show(fresh) {
  const begun = [...live().querySelectorAll("form[data-seen]")].filter(isBegun);
  swap(live(), fresh);
  // Whoever is typing may not notice a new preview. With the old state, the service refuses and so tells them.
  for (const form of begun) currentForm(form)?.setAttribute("data-seen", form.dataset.seen);
  freshAt = new Date();
  say(document.getElementById("stale"), "");
}

// Draw the live part afresh from its `data-url`, or else the page's. Return whether the service answered.
export async function refresh() {
  const url = location.href;
  try {
    const fresh = await partOf(live().dataset.url ?? url, "live", AbortSignal.timeout(30_000));
    if (url !== location.href) return true;
    if (!isInUse()) show(fresh);
    else if (new Date() - freshAt > 60_000) sayStale("It holds still while text in it is selected.");
    return true;
  } catch (error) {
    if (url === location.href) sayStale(`${cause(error)} It keeps trying.`);
    return false;
  }
}

export async function keepFresh() {
  if (!live()) return;
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  for (let failures = 0; live(); ) {
    await (failures ? pauseAfter(failures) : new Promise((resume) => setTimeout(resume, live().dataset.seconds * 1000)));
    if (!document.hidden) failures = (await refresh()) ? 0 : failures + 1;
  }
}
