// A period that ends on a bare date includes that day. periods.py does the same for the pages' addresses.

const ENDS = ["stop", "validity_stop"];
const BARE_DATE = /^\s*(\d{4}-\d\d-\d\d|\d{8})\s*$/;

// The event comes whenever a form's fields are read, by the browser or by a script.
document.addEventListener("formdata", ({ target, formData }) => {
  // A form with an action leads to a page, whose address may keep the date.
  if (target.hasAttribute("action")) return;
  for (const name of ENDS) {
    const day = BARE_DATE.exec(formData.get(name) ?? "")?.[1];
    // A validity goes into a name, which holds whole seconds.
    if (day) formData.set(name, `${day}T23:59:59${name === "validity_stop" ? "" : ".999999"}Z`);
  }
});
