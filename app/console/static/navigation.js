// Leave a page without losing its mission, and without running into an outage.

import { clearMessage, showMessage } from "./messages.js";
import { answers, untilAnswered } from "./requests.js";

const mission = document.querySelector("meta[name=mission]")?.content;
const NOT_PAGES = /^\/(api|static|odata)\//;
let awaited = null;

// Return a page's URL with this page's mission. The service does the same for all that it draws.
export function inMission(address) {
  const url = new URL(address, location);
  const isPage = url.origin === location.origin && !NOT_PAGES.test(url.pathname) && url.pathname !== "/sign-in";
  if (mission && isPage && !url.searchParams.has("mission")) url.searchParams.set("mission", mission);
  return url.href;
}

// Send a form that asks a question. In an outage the browser would replace it with an error page, so wait.
async function ask(form, submitter) {
  const attempt = (awaited = {});
  if (!(await answers("/healthz"))) {
    showMessage(form, { text: "The service does not answer. This is sent as soon as it does." });
    await untilAnswered("/healthz");
    clearMessage(form);
  }
  if (awaited === attempt) location.assign(`${form.getAttribute("action")}?${new URLSearchParams(new FormData(form, submitter))}`);
}

export function startNavigation() {
  document.addEventListener("submit", (event) => {
    const form = event.target;
    if (event.defaultPrevented || !form.hasAttribute("action") || form.getAttribute("method") === "post") return;
    event.preventDefault();
    ask(form, event.submitter);
  });
  // For the links that scripts have made. A link is pointed at, or has the focus, before it is followed.
  for (const type of ["pointerover", "focusin", "click"]) {
    document.addEventListener(type, ({ target }) => {
      const link = target.closest?.("a[href^='/']");
      const href = link?.getAttribute("href");
      if (mission && href && !/[?&]mission=/.test(href)) link.setAttribute("href", inMission(href).slice(location.origin.length));
    }, true);
  }
}
