// Ask the service, and tell its refusals from an outage.

export const csrfHeader = { "X-CSRF-Token": document.querySelector("meta[name=csrf-token]").content };

// The service's own 503, and what a proxy answers when the service is away.
const OUTAGE_STATUSES = [502, 503, 504];
const NO_ANSWER = "The service does not answer.";

// An answer that is an error. `field` is the name of the field at fault, if the service gave one.
export class Refusal extends Error {
  constructor(message, status, field) {
    super(message);
    Object.assign(this, { status, field });
  }
}

// Return the `Refusal` for a response that is an error.
export async function refusalOf(response) {
  const { status } = response;
  if (status === 401) return new Refusal("You are signed out. Sign in in another tab to keep what you typed.", status);
  const problem = await response.json().catch(() => ({}));
  const unexplained = OUTAGE_STATUSES.includes(status) ? NO_ANSWER : `The service answered ${status}. Try again.`;
  return new Refusal(problem.detail ?? unexplained, status, problem.field);
}

// Return the message for a response that is an error.
export const refusal = async (response) => (await refusalOf(response)).message;

// fetch throws a TypeError if there is no answer.
export const isUnanswered = (error) => error instanceof TypeError || error.name === "TimeoutError";

// Return whether a thrown error may pass by itself.
export const isOutage = (error) => isUnanswered(error) || OUTAGE_STATUSES.includes(error.status);

// Return the message for a thrown error.
export const cause = (error) => (isUnanswered(error) ? NO_ANSWER : error.message);

// Return the element with this id in another page, or throw that page's refusal.
export async function partOf(url, id, signal) {
  const response = await fetch(url, { signal });
  if (!response.headers.get("content-type")?.startsWith("text/html")) throw await refusalOf(response);
  const page = new DOMParser().parseFromString(await response.clone().text(), "text/html");
  const part = response.ok && page.getElementById(id);
  if (part) return part;
  const said = page.getElementById("refusal");
  if (said) throw new Refusal(said.textContent, response.status, said.dataset.field);
  throw response.ok ? new Refusal("Reload the page.", response.status) : await refusalOf(response);
}
