// Tell contents apart. Browsers offer SHA-256 only over HTTPS or on localhost, and the console may be on neither.

// Return 128 bits that depend on every byte, in hex. It guards against accidents, not against forgery.
// Each step can be undone, so contents that differ in a single byte never have the same digest.
export function digest(bytes) {
  const words = new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length >>> 2);
  const tail = bytes.subarray(4 * words.length).reduce((word, byte) => (word << 8) | byte, 0);
  let [a, b, c, d] = [1, 2, 3, bytes.length | 0];
  for (let index = 0; index <= words.length; index += 1) {
    let mixed = Math.imul((a ^ (index < words.length ? words[index] : tail)) + d, 0x9e3779b1);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x2c1b3c6d);
    a = b;
    b = c;
    c = d;
    d = mixed ^ (mixed >>> 13);
  }
  return [a, b, c, d].map((word) => (word >>> 0).toString(16).padStart(8, "0")).join("");
}
