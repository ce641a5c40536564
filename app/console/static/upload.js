// Send files by the resumable route, one after another, and follow each to its fate.

import { cause, csrfHeader, refusal, say } from "./console.js";
import { digest } from "./digest.js";

const TUS = { ...csrfHeader, "Tus-Resumable": "1.0.0" };
const PART_BYTES = 32 << 20;
const RETRY_FOR_MS = 120_000;
const CHANGED = "The file changed while it was sent, or cannot be read. Check it, and drop it again.";

const form = document.getElementById("upload");
const drop = form.querySelector(".drop");
const picker = form.querySelector("input[type=file]");
const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));
const base64 = (text) => btoa(String.fromCharCode(...new TextEncoder().encode(text)));
const megabytes = (bytes) => (bytes / 1e6).toLocaleString("en", { maximumFractionDigits: bytes < 1e7 ? 2 : 0 });
let queue = Promise.resolve();
let unsent = 0;

// A refusal that is worth another try.
class TransientError extends Error {}

// Send one part, and report its progress. As fetch does, it throws a TypeError if there is no answer.
function patch(url, offset, part, report) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("PATCH", url);
    const headers = { ...TUS, "Upload-Offset": offset, "Content-Type": "application/offset+octet-stream" };
    for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
    request.upload.onprogress = (event) => report(offset + event.loaded);
    request.onerror = () => reject(new TypeError());
    request.onload = () => resolve(new Response(request.response || null, { status: request.status }));
    request.send(part);
  });
}

// Return how many bytes the service has, or null if it does not know the upload.
async function received(url) {
  const response = await fetch(url, { method: "HEAD", headers: TUS });
  if (response.status >= 500) throw new TransientError("The service cannot answer now.");
  if (response.status === 401) throw new Error(await refusal(response));
  return response.ok ? Number(response.headers.get("Upload-Offset")) : null;
}

async function create(file, metadata) {
  const headers = { ...TUS, "Upload-Length": file.size, "Upload-Metadata": metadata };
  const response = await fetch("/api/v1/uploads", { method: "POST", headers });
  if (!response.ok) throw new Error(await refusal(response));
  // Behind a proxy, the service may not know its own address.
  return new URL(response.headers.get("Location")).pathname;
}

// Return the bytes of the part that begins at `start`. A browser refuses them if it sees that the file changed.
async function readPart(file, start) {
  const bytes = await file.slice(start, start + PART_BYTES).arrayBuffer().catch(() => null);
  if (bytes?.byteLength !== Math.min(PART_BYTES, file.size - start)) throw new Error(CHANGED);
  return new Uint8Array(bytes);
}

// Upload a file, and return its delivery's id. The same content, dropped again, goes on where it stopped.
// It is known by its parts' digests, and a part is sent only if it still has its own, so two are never mixed.
async function send(file, metadata, report, tell) {
  const digests = [];
  for (let start = 0; start < file.size; start += PART_BYTES) {
    tell(`Reading it: ${megabytes(start)} of ${megabytes(file.size)} MB`);
    digests.push(digest(await readPart(file, start)));
  }
  const key = `upload ${file.size} ${digest(new TextEncoder().encode(digests.join()))} ${metadata}`;
  let url = localStorage.getItem(key);
  for (let lastSuccess = Date.now(); ; await pause(2000)) {
    try {
      let offset = url && (await received(url));
      if (offset === null) {
        [url, offset] = [await create(file, metadata), 0];
        localStorage.setItem(key, url);
      }
      while (offset < file.size) {
        const start = offset - (offset % PART_BYTES);
        const part = await readPart(file, start);
        if (digest(part) !== digests[start / PART_BYTES]) throw new Error(CHANGED);
        const response = await patch(url, offset, new Blob([part.subarray(offset - start)]), report);
        if (response.status === 409 || response.status >= 500) throw new TransientError(await refusal(response));
        if (!response.ok) throw new Error(await refusal(response));
        [offset, lastSuccess] = [start + part.length, Date.now()];
      }
      localStorage.removeItem(key);
      return url.split("/").pop();
    } catch (error) {
      if (!(error instanceof TypeError || error instanceof TransientError)) throw error;
      if (Date.now() > lastSuccess + RETRY_FOR_MS) throw new Error(`${cause(error)} Drop the file again to go on.`);
      tell(`${cause(error)} Trying again…`);
    }
  }
}

async function waitForEnd(id) {
  for (let wait = 150; ; wait = Math.min(wait * 1.3, 2000)) {
    const response = await fetch(`/api/v1/deliveries/${id}`).catch(() => null);
    if (response && !response.ok && response.status < 500) throw new Error(await refusal(response));
    const delivery = response?.ok && (await response.json());
    if (delivery?.ended_at) return delivery;
    await pause(wait);
  }
}

function showResult(item, delivery) {
  const ending = item.querySelector(`[data-state=${delivery.state}]`);
  ending.hidden = false;
  say(item.querySelector(".error"), delivery.reason ?? "");
  say(item.querySelector(".told"), delivery.warnings.join(" "));
  for (const product of delivery.products) {
    const link = item.querySelector(".row.next").appendChild(document.createElement("a"));
    link.href = `/products/${encodeURIComponent(product.id)}`;
    link.className = product.candidate ? "button primary" : "name";
    link.textContent = product.candidate ? `Compare this ${product.type}` : product.name;
  }
}

function addFile(file) {
  const item = document.getElementById("transfer").content.firstElementChild.cloneNode(true);
  const bar = item.querySelector("progress");
  const tell = (text) => say(item.querySelector(".told"), text);
  const fail = (error) => {
    tell("");
    say(item.querySelector(".error"), cause(error));
  };
  const report = (bytes) => {
    bar.value = bytes / file.size;
    tell(`${megabytes(bytes)} of ${megabytes(file.size)} MB`);
  };
  // The types on offer are one mission's. A file that says what it is may be any mission's.
  const fields = new FormData(form);
  const metadata = [["filename", file.name], ["mission", fields.get("type") && form.dataset.mission], ...fields]
    .filter(([, value]) => value.trim())
    .map(([name, value]) => `${name} ${base64(value)}`)
    .join(",");
  item.querySelector(".name").textContent = file.name;
  document.getElementById("transfers").append(item);
  unsent += 1;
  const sent = queue.then(() => send(file, metadata, report, tell)).finally(() => (unsent -= 1));
  queue = sent.catch(() => {});
  sent
    .then((id) => {
      bar.removeAttribute("value");
      tell("Received. The service is checking it.");
      return waitForEnd(id);
    })
    .then((delivery) => showResult(item, delivery), fail)
    .finally(() => bar.remove());
}

picker.addEventListener("change", () => {
  [...picker.files].forEach(addFile);
  picker.value = "";
});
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
  [...event.dataTransfer.files].forEach(addFile);
});
addEventListener("beforeunload", (event) => unsent && event.preventDefault());
