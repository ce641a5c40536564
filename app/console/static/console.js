// Start what all pages do, and offer the scripts of single pages what they share.

import { startForms } from "./forms.js";
import { keepFresh } from "./live.js";
import { announceOutcome } from "./messages.js";
import { startNavigation } from "./navigation.js";
import { startParts } from "./parts.js";
import "./periods.js";

export { say } from "./messages.js";
export { swap } from "./parts.js";
export { cause, csrfHeader, partOf, refusal } from "./requests.js";

announceOutcome();
startForms();
startNavigation();
startParts();
keepFresh();
