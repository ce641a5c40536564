// Send a file by the resumable route.

import { digest } from "./digest.js";
import { cause, csrfHeader, isUnanswered, refusalOf } from "./requests.js";

const TUS = { ...csrfHeader, "Tus-Resumable": "1.0.0" };
const PART_BYTES = 32 << 20;
const RETRY_FOR_MS = 120_000;
// A request that stands still for this long is made anew. After the last byte, a bucket also joins the parts.
const STILL_FOR_MS = 40_000;
const JOINED_BYTES_PER_MS = 10_000;
const CHANGED = "The file changed while it was sent, or cannot be read. Check it, and drop it again.";

export const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));
const base64 = (text) => btoa(String.fromCharCode(...new TextEncoder().encode(text)));
const mayPass = (error) => isUnanswered(error) || error.status === 409 || (error.status >= 500 && error.status !== 507);
const ask = (url, method, headers) =>
  fetch(url, { method, headers: { ...TUS, ...headers }, signal: AbortSignal.timeout(STILL_FOR_MS) });

// Send one part, and report its progress. As fetch does, it throws a TypeError if there is no answer.
function patch(upload, offset, part, report) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    let watchdog;
    const moved = (bytes) => {
      clearTimeout(watchdog);
      const joining = bytes === upload.size ? bytes / JOINED_BYTES_PER_MS : 0;
      watchdog = setTimeout(() => request.abort(), STILL_FOR_MS + joining);
      report(bytes);
    };
    request.open("PATCH", upload.url);
    const headers = { ...TUS, "Upload-Offset": offset, "Content-Type": "application/offset+octet-stream" };
    for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
    request.upload.onprogress = (event) => moved(offset + event.loaded);
    request.onerror = request.onabort = () => reject(new TypeError());
    request.onload = () => resolve(new Response(request.response || null, { status: request.status }));
    request.onloadend = () => clearTimeout(watchdog);
    request.send(part);
    moved(offset);
  });
}

// Return how many bytes the service has, or null if it does not know the upload.
export async function received({ url }) {
  if (!url) return null;
  const response = await ask(url, "HEAD");
  if (response.status === 404) return null;
  if (!response.ok) throw await refusalOf(response);
  return Number(response.headers.get("Upload-Offset"));
}

// Have the service drop the bytes that it has.
export async function abandon({ url }) {
  const response = url && (await ask(url, "DELETE"));
  if (response && !response.ok && response.status !== 404) throw await refusalOf(response);
}

async function create({ name, size, fields }) {
  const metadata = Object.entries({ filename: name, ...fields }).map(([key, value]) => `${key} ${base64(value)}`);
  const response = await ask("/api/v1/uploads", "POST", { "Upload-Length": size, "Upload-Metadata": metadata.join(",") });
  if (!response.ok) throw await refusalOf(response);
  // Behind a proxy, the service may not know its own address.
  return new URL(response.headers.get("Location")).pathname;
}

// Return the bytes of the part that begins at `start`. A browser refuses them if it sees that the file changed.
async function readPart(file, start) {
  const bytes = await file.slice(start, start + PART_BYTES).arrayBuffer().catch(() => null);
  if (bytes?.byteLength !== Math.min(PART_BYTES, file.size - start)) throw new Error(CHANGED);
  return new Uint8Array(bytes);
}

// Return the digests of a file's parts, and that of its whole content.
export async function readDigests(file, report) {
  const parts = [];
  for (let start = 0; start < file.size; start += PART_BYTES) {
    report(start);
    parts.push(digest(await readPart(file, start)));
  }
  return { parts, content: digest(new TextEncoder().encode(parts.join())) };
}

// Send what the service lacks of a file. A part is sent only if it still has its digest, so two contents never mix.
// `on` has `created()`, `progress(bytes)` and `trouble(text)`.
export async function send(upload, file, digests, on) {
  for (let lastSuccess = Date.now(), furthest = 0; ; await pause(2000)) {
    try {
      let offset = await received(upload);
      if (offset === null) {
        [upload.url, offset] = [await create(upload), 0];
        on.created();
      }
      if (offset > furthest) [furthest, lastSuccess] = [offset, Date.now()];
      while (offset < file.size) {
        const start = offset - (offset % PART_BYTES);
        const part = await readPart(file, start);
        if (digest(part) !== digests[start / PART_BYTES]) throw new Error(CHANGED);
        const response = await patch(upload, offset, new Blob([part.subarray(offset - start)]), on.progress);
        // The service ends a request that pauses, and keeps what came.
        if (response.status === 408) throw new TypeError();
        if (!response.ok) throw await refusalOf(response);
        [offset, lastSuccess] = [start + part.length, Date.now()];
      }
      return;
    } catch (error) {
      if (!mayPass(error) || Date.now() > lastSuccess + RETRY_FOR_MS) throw error;
      on.trouble(`${cause(error)} Trying again…`);
    }
  }
}
