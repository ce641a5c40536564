// Ask the service, and tell its refusals from an outage.

export const csrfHeader = { "X-CSRF-Token": document.querySelector("meta[name=csrf-token]")?.content };

// The service's own 503, and what a proxy answers when the service is away.
const OUTAGE_STATUSES = [502, 503, 504];
const NO_ANSWER = "The service does not answer.";
const LONGEST_PAUSE_MS = 4000;

// An answer that is an error. If the service gave them, `field` is the name of the field at fault,
// and `approval` the number under which a change waits for a second operator.
export class Refusal extends Error {
  constructor(message, status, { field, approval } = {}) {
    super(message);
    Object.assign(this, { status, field, approval });
  }
}

// Return the `Refusal` for a response that is an error.
export async function refusalOf(response) {
  const { status } = response;
  if (status === 401) return new Refusal("You are signed out. Sign in again in another tab, and this one keeps what you typed.", status);
  const problem = await response.json().catch(() => ({}));
  const unexplained = OUTAGE_STATUSES.includes(status) ? NO_ANSWER : `The service answered ${status}. Try again.`;
  return new Refusal(problem.detail ?? unexplained, status, problem);
}

// Return the message for a response that is an error.
export const refusal = async (response) => (await refusalOf(response)).message;

// fetch throws a TypeError if there is no answer.
export const isUnanswered = (error) => error instanceof TypeError || error.name === "TimeoutError";

// Return whether a thrown error may pass by itself.
export const isOutage = (error) => isUnanswered(error) || OUTAGE_STATUSES.includes(error.status);

// Return the message for a thrown error.
export const cause = (error) => (isUnanswered(error) ? NO_ANSWER : error.message);

// Wait before another try, and longer after more failures.
export const pauseAfter = (failures) =>
  new Promise((resume) => setTimeout(resume, Math.min(250 * 2 ** failures, LONGEST_PAUSE_MS)));

// Return whether a URL gets any answer but that of an outage.
export const answers = (url) =>
  fetch(url, { cache: "no-store", signal: AbortSignal.timeout(30_000) }).then(
    (response) => !OUTAGE_STATUSES.includes(response.status),
    () => false,
  );

// Return once a URL answers again.
export async function untilAnswered(url) {
  let failures = 0;
  do await pauseAfter(failures++);
  while (!(await answers(url)));
}

// Return the element with this id in another page, or throw that page's refusal.
export async function partOf(url, id, signal) {
  const response = await fetch(url, { signal, headers: { "X-Part": id } });
  if (!response.headers.get("content-type")?.startsWith("text/html")) throw await refusalOf(response);
  const page = new DOMParser().parseFromString(await response.clone().text(), "text/html");
  // The person may have signed in anew, in another tab.
  csrfHeader["X-CSRF-Token"] = page.querySelector("meta[name=csrf-token]")?.content ?? csrfHeader["X-CSRF-Token"];
  const part = response.ok && page.getElementById(id);
  if (part) return part;
  const said = page.querySelector("#refusal, #part .error");
  if (said) throw new Refusal(said.textContent, response.status);
  throw response.ok ? new Refusal("Reload the page.", response.status) : await refusalOf(response);
}
