// The upload page: send files one after another, follow each to its fate, and offer to resume unfinished ones.

import { clearMessage, controlsOf, messageLine, say, showMessage } from "./messages.js";
import { Refusal, cause, refusalOf } from "./requests.js";
import { abandon, pause, readDigests, received, send } from "./tus.js";
import { forget, newUpload, remember, remembered } from "./unfinished_uploads.js";

const LABELS = { type: "type", file_class: "class", validity_start: "valid from", validity_stop: "valid until" };

const form = document.getElementById("upload");
const drop = form.querySelector(".drop");
const picker = form.querySelector("input[type=file]");
const megabytes = (bytes) => (bytes / 1e6).toLocaleString("en", { maximumFractionDigits: bytes < 1e7 ? 2 : 0 });
const pageOf = (kind, id) => `/${kind}/${encodeURIComponent(id)}${form.dataset.query}`;
// The cards that wait for their file.
const interrupted = new Set();
let queue = Promise.resolve();
let unsent = 0;

// One file's card on the page.
class Card {
  constructor(name) {
    this.element = document.getElementById("transfer").content.firstElementChild.cloneNode(true);
    this.part(".name").textContent = name;
    this.part(".resume input").addEventListener("change", ({ target }) => {
      if (target.files.length) enqueue(this, target.files[0], { mustMatch: true });
      target.value = "";
    });
    this.part(".resume .choose").addEventListener("click", () => this.part(".resume input").click());
    this.part(".resume .discard").addEventListener("click", () => this.discard());
    document.getElementById("transfers").append(this.element);
  }

  part = (selector) => this.element.querySelector(selector);
  tell = (text) => say(this.part(".told"), text);
  warn = (text) => say(this.part(".trouble"), text);
  refuse = (text) => say(this.part(".error"), text);
  outOf = (bytes) => `${megabytes(bytes)} of ${megabytes(this.upload.size)} MB`;

  show(upload) {
    this.upload = upload;
    const given = Object.entries(LABELS).filter(([name]) => upload.fields[name]);
    const told = given.map(([name, label]) => `${label} ${upload.fields[name]}`).join(", ");
    say(this.part(".given"), told && `With ${told}.`);
    return this;
  }

  // A state without a badge, such as "sending", shows the bar.
  setState(state) {
    const badges = [...this.element.querySelectorAll("[data-state]")];
    for (const badge of badges) badge.hidden = badge.dataset.state !== state;
    this.part("progress").hidden = badges.some((badge) => !badge.hidden);
    this.part(".resume").hidden = state !== "unfinished";
    if (state === "unfinished") interrupted.add(this);
    else interrupted.delete(this);
    this.warn("");
  }

  addLink(href, text, className) {
    this.part(".next").append(Object.assign(document.createElement("a"), { href, textContent: text, className }));
  }

  showUnsent(why) {
    this.setState("not sent");
    this.tell("");
    this.refuse(why);
  }

  // Show an upload that lacks its file, and how far it came.
  async showUnfinished() {
    this.setState("unfinished");
    const remedy = "Choose the file again, or drop it on this page";
    this.tell(`${remedy}.`);
    const bytes = await received(this.upload).catch(() => undefined);
    if (!interrupted.has(this) || bytes === undefined) return;
    if (bytes === this.upload.size) this.follow();
    else if (bytes) this.tell(`The service has ${this.outOf(bytes)}. ${remedy}, and it goes on from there.`);
    else this.tell(`The service has none of it. ${remedy}.`);
  }

  async discard() {
    try {
      await abandon(this.upload);
    } catch (error) {
      return this.refuse(cause(error));
    }
    forget(this.upload);
    this.remove();
  }

  remove() {
    interrupted.delete(this);
    this.element.remove();
  }

  async send(file, digests) {
    let [sent, movedAt, trouble] = [null, Date.now(), ""];
    const sayTrouble = () => {
      const seconds = Math.floor((Date.now() - movedAt) / 1000);
      const isStalled = seconds >= form.dataset.stallSeconds;
      const what = sent === file.size ? "The service has not confirmed the last bytes" : "It has stalled: nothing has moved";
      this.warn(isStalled ? `${what} for ${seconds} s. ${trouble || "It keeps trying."}` : trouble);
    };
    const ticker = setInterval(sayTrouble, 1000);
    this.tell("Starting.");
    await send(this.upload, file, digests, {
      created: () => remember(this.upload),
      progress: (bytes) => {
        if (bytes !== sent) [sent, movedAt, trouble] = [bytes, Date.now(), ""];
        this.part("progress").value = bytes / file.size;
        this.tell(this.outOf(bytes));
        sayTrouble();
      },
      trouble: (text) => {
        trouble = text;
        sayTrouble();
      },
    }).finally(() => clearInterval(ticker));
  }

  // Wait for the fate of an upload that is complete, and show it.
  async follow() {
    const id = this.upload.url.split("/").pop();
    this.setState("checking");
    this.refuse("");
    this.part("progress").removeAttribute("value");
    this.tell("Received. The service is checking it.");
    for (let wait = 150; ; wait = Math.min(wait * 1.3, 2000)) {
      try {
        const response = await fetch(`/api/v1/deliveries/${id}`, { signal: AbortSignal.timeout(10_000) });
        if (!response.ok) throw await refusalOf(response);
        const delivery = await response.json();
        if (delivery.ended_at) return this.showFate(delivery);
        this.warn("");
      } catch (error) {
        if (error.status === 404) {
          forget(this.upload);
          return this.showUnsent("The service no longer has it. Drop the file again.");
        }
        this.warn(`${cause(error)} The file is delivered, and this page keeps asking for its fate.`);
      }
      await pause(wait);
    }
  }

  showFate(delivery) {
    forget(this.upload);
    this.setState(delivery.state);
    this.tell("");
    this.refuse(delivery.reason ?? "");
    this.element.append(...delivery.warnings.map((text) => messageLine(`Warning: ${text}`, "warning")));
    for (const { id, name, type, candidate } of delivery.products) {
      this.addLink(pageOf("products", id), candidate ? `Compare this ${type}` : name, candidate ? "button primary" : "name");
    }
    this.addLink(pageOf("deliveries", delivery.id), delivery.reason ? "Retry…" : "Its delivery", delivery.reason ? "button" : "");
  }
}

// Return the card of an interrupted upload that a dropped file continues. Other fields make it another upload.
function continuedBy({ name, size, fields, content }) {
  const fits = (earlier) => !Object.keys(fields).length || JSON.stringify(earlier) === JSON.stringify(fields);
  const alike = [...interrupted].filter(({ upload }) => upload.name === name && upload.size === size && fits(upload.fields));
  return alike.findLast(({ upload }) => upload.content === content) ?? alike.findLast(({ upload }) => !upload.content);
}

async function transfer(card, file, mustMatch) {
  try {
    const { name, size, content: expected } = card.upload;
    const different = new Error(`This is not the same file as ${name}. Choose that one, or discard the upload.`);
    if (mustMatch && (file.size !== size || (!expected && file.name !== name))) throw different;
    const { parts, content } = await readDigests(file, (bytes) => card.tell(`Reading it: ${card.outOf(bytes)}`));
    if (mustMatch && expected && content !== expected) throw different;
    const earlier = !mustMatch && continuedBy({ ...card.upload, content });
    if (earlier) {
      forget(card.upload);
      card.show(earlier.upload);
      earlier.remove();
    }
    remember(Object.assign(card.upload, { content }));
    await card.send(file, parts);
    card.follow();
  } catch (error) {
    if (error instanceof Refusal && [403, 413, 422].includes(error.status) && !card.upload.url) return giveBack(card, error);
    card.refuse(cause(error));
    card.showUnfinished();
  }
}

// The service will not begin an upload. If a field is at fault, put the fields back, to be mended.
function giveBack(card, error) {
  const { fields, name } = card.upload;
  forget(card.upload);
  card.showUnsent(error.message);
  if (!Object.keys(fields).length || error.status === 413 || Object.keys(typedFields()).length) return;
  for (const control of controlsOf(form)) control.value = fields[control.name] ?? "";
  form.querySelector("details").open = true;
  showMessage(form, { text: `${error.message} Then drop ${name} again.`, field: error.field });
}

function enqueue(card, file, { mustMatch = false } = {}) {
  card.setState("waiting");
  card.refuse("");
  card.tell("Waiting for its turn.");
  unsent += 1;
  queue = queue.then(() => transfer(card, file, mustMatch)).finally(() => (unsent -= 1));
}

function typedFields() {
  const fields = Object.fromEntries([...new FormData(form)].filter(([, value]) => value.trim()));
  // The types on offer are one mission's. A file that says what it is may be any mission's.
  return fields.type ? { mission: form.dataset.mission, ...fields } : fields;
}

// The fields hold for the files that come together, and never for the next ones.
function addFiles(files) {
  if (!files.length) return;
  const fields = typedFields();
  for (const file of files) {
    const upload = newUpload(form.dataset.sender, file.name, file.size, fields);
    remember(upload);
    enqueue(new Card(file.name).show(upload), file);
  }
  form.reset();
  clearMessage(form);
}

for (const upload of remembered(form.dataset.sender)) new Card(upload.name).show(upload).showUnfinished();

picker.addEventListener("change", () => addFiles([...picker.files]));
form.addEventListener("submit", (event) => event.preventDefault());
// On the whole window, or a near miss would make the browser open the file.
addEventListener("dragover", (event) => {
  event.preventDefault();
  drop.classList.add("over");
});
addEventListener("dragleave", () => drop.classList.remove("over"));
addEventListener("drop", (event) => {
  event.preventDefault();
  drop.classList.remove("over");
  const items = [...event.dataTransfer.items].filter(({ kind }) => kind === "file");
  const folders = items.filter((item) => item.webkitGetAsEntry()?.isDirectory);
  for (const folder of folders) {
    new Card(folder.getAsFile().name).showUnsent("This is a folder. Drop the files that are in it, or pack it as a tar or zip.");
  }
  addFiles(items.filter((item) => !folders.includes(item)).map((item) => item.getAsFile()));
});
addEventListener("beforeunload", (event) => unsent && event.preventDefault());
