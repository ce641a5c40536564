// Zoom and move the timeline. The service draws it; this only chooses the period.

import { refresh } from "./live.js";

const live = document.getElementById("live");
const chart = () => document.getElementById("chart");
const track = () => chart().querySelector(".track").getBoundingClientRect();
let wanted = null;
let grabbedAt = null;
let wasDragged = false;

// The period is in the URL at once, so that an outage does not lose it: the live part keeps asking for it.
async function go(url) {
  const period = wanted;
  history.replaceState(null, "", url);
  await refresh({ asked: true });
  // Until it is drawn, further steps go on from it.
  if (wanted === period && document.getElementById("stale").hidden) wanted = null;
}

// Zoom by `factor` around `pivot`, and move by `shift`. `pivot` and `shift` are fractions of the width.
function change(factor, shift = 0, pivot = 0.5) {
  const { start, stop, shortest, longest } = chart().dataset;
  const [lo, hi] = wanted ?? [Date.parse(start), Date.parse(stop)];
  const length = Math.min(Math.max((hi - lo) * factor, shortest * 1000), longest * 1000);
  const first = lo + (hi - lo) * (pivot + shift) - length * pivot;
  const period = (wanted = [first, first + length]);
  const url = new URL(location);
  const toMinute = (ms) => new Date(ms).toISOString().slice(0, 16);
  url.searchParams.set("start", toMinute(period[0]));
  url.searchParams.set("stop", toMinute(period[1]));
  url.searchParams.delete("span");
  // A wheel sends many events for one turn.
  setTimeout(() => wanted === period && go(url), 60);
}

const KEYS = { "+": [0.5], "=": [0.5], "-": [2], ArrowLeft: [1, -0.25], ArrowRight: [1, 0.25] };

document.addEventListener("keydown", (event) => {
  const isTaken = event.target.matches("input, select") || event.ctrlKey || event.metaKey || event.altKey;
  if (isTaken || !(event.key in KEYS)) return;
  event.preventDefault();
  change(...KEYS[event.key]);
});

live.addEventListener("wheel", (event) => {
  if (!(event.ctrlKey || event.metaKey) || !event.target.closest(".track")) return;
  event.preventDefault();
  change(Math.exp(event.deltaY / 300), 0, (event.clientX - track().left) / track().width);
}, { passive: false });

live.addEventListener("dragstart", (event) => event.target.closest?.(".track") && event.preventDefault());
live.addEventListener("pointerdown", (event) => {
  wasDragged = false;
  if (event.button === 0 && event.target.closest(".track")) grabbedAt = event.clientX;
});
addEventListener("pointermove", (event) => {
  if (grabbedAt === null) return;
  wasDragged ||= Math.abs(event.clientX - grabbedAt) > 4;
  if (wasDragged) chart().style.setProperty("--dragged", `${event.clientX - grabbedAt}px`);
});
addEventListener("pointerup", (event) => {
  if (grabbedAt !== null && wasDragged) change(1, (grabbedAt - event.clientX) / track().width);
  grabbedAt = null;
});
addEventListener("pointercancel", () => {
  chart().style.removeProperty("--dragged");
  grabbedAt = null;
});

live.addEventListener("click", (event) => {
  const step = event.target.closest(".tabs a");
  const endsDrag = wasDragged && event.detail > 0;
  if (step || endsDrag) event.preventDefault();
  if (!step || endsDrag) return;
  wanted = null;
  go(step.href);
});
