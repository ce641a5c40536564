// Draws the files that a change has named in its answer. templates/file_list.html does the same for pages.

const SHOWN = 10;

// Return an answer's `named_files` with only as many files as are shown.
export const cut = (named) => named && { ...named, files: named.files.slice(0, SHOWN) };

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

const link = (href, className, text) => Object.assign(element("a", className, text), { href });

function row({ change, name, sha256, product_id: product, delivery, modes = [] }) {
  // With the checksum, it opens the version that held the file, and not a later correction.
  const version = sha256 ? `?file=${sha256}` : "";
  const page = product ? `/products/${encodeURIComponent(product)}${version}` : delivery && `/deliveries/${encodeURIComponent(delivery)}`;
  const label = page ? link(page, "name", name) : element("span", "name", name);
  const where = modes.length ? [" ", element("span", "quiet small", `in ${modes.join(", ")}`)] : [];
  return element("li", "", element("span", "tag", change), " ", label, ...where);
}

// Return the list of the first files, with the count and a link to all of them if there are more.
export function fileList(named) {
  const { count, entry, files } = cut(named);
  const whole = element("div", "named-files", element("ul", "items", ...files.map(row)));
  if (count > files.length) {
    const total = count.toLocaleString("en");
    const all = entry ? [link(`/audit/${entry}`, "", `Show all ${total}`)] : [];
    whole.append(element("p", "cut small quiet", `${files.length} of ${total} are shown. `, ...all));
  }
  whole.hidden = !count;
  return whole;
}
