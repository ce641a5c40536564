// Remember this browser's unfinished uploads, so that they outlast a reload.
//
// An upload is `{key, sender, name, size, fields, content, url}`. `content` is the digest of its bytes, once they
// have been read. `url` is its address at the service, once it has begun.

const PREFIX = "unfinished upload ";

export function remember(upload) {
  localStorage.setItem(upload.key, JSON.stringify(upload));
}

export function forget(upload) {
  localStorage.removeItem(upload.key);
}

export function newUpload(sender, name, size, fields) {
  return { key: `${PREFIX}${Date.now()} ${Math.random()}`, sender, name, size, fields };
}

// Release 0.1.0 kept only the address, under the key "upload SIZE CONTENT METADATA".
function adoptEarlier(key, sender) {
  const [, size, content, metadata] = key.match(/^upload (\d+) (\S+) (.+)$/) ?? [];
  if (!metadata) return;
  const decoded = (text) => new TextDecoder().decode(Uint8Array.from(atob(text), (byte) => byte.charCodeAt(0)));
  const pairs = metadata.split(",").map((pair) => pair.split(" "));
  const { filename, ...fields } = Object.fromEntries(pairs.map(([name, value]) => [name, decoded(value)]));
  remember({ ...newUpload(sender, filename, Number(size), fields), content, url: localStorage.getItem(key) });
  localStorage.removeItem(key);
}

// Return a sender's uploads, oldest first. Others may use the same browser.
export function remembered(sender) {
  for (const key of Object.keys(localStorage)) adoptEarlier(key, sender);
  const keys = Object.keys(localStorage).filter((key) => key.startsWith(PREFIX));
  return keys.sort().map((key) => JSON.parse(localStorage.getItem(key))).filter((it) => it.sender === sender);
}
