// Show a new token's secret, this once. It is put only into this page, never into the browser's storage.

import { announce } from "./messages.js";
import { redraw } from "./parts.js";
import { cause } from "./requests.js";

async function copy(code, button) {
  getSelection().selectAllChildren(code);
  // There is no clipboard on a page that came over plain HTTP.
  const isCopied = await navigator.clipboard?.writeText(code.textContent).then(() => true, () => false);
  button.textContent = isCopied ? "Copied" : "Selected: now copy it";
}

function showSecret({ name, token }) {
  const card = document.getElementById("secret").content.firstElementChild.cloneNode(true);
  const [code, button] = card.querySelectorAll("code, button");
  card.querySelector("[data-name]").textContent = name;
  code.textContent = token;
  button.addEventListener("click", () => copy(code, button));
  // Outside the part that is drawn afresh.
  document.getElementById("messages").prepend(card);
  scrollTo(0, 0);
  button.focus();
}

document.addEventListener("changed", (event) => {
  if (!event.detail.answer.token) return;
  event.preventDefault();
  showSecret(event.detail.answer);
  // So that one token's scope does not stick to the next.
  document.getElementById("new-token")?.reset();
  document.getElementById("scope")?.removeAttribute("open");
  redraw().catch((error) => announce(`The list below lacks the new token. ${cause(error)}`, "warning"));
});

// The Back button may bring this page out of the browser's memory.
addEventListener("pagehide", () => document.querySelectorAll(".secret").forEach((card) => card.remove()));
