// Open this page again once the outage that it tells of is over.

import { untilAnswered } from "./requests.js";

await untilAnswered(location.href);
// A reload would post the sign-in form again, but nothing else opens an address that has a fragment.
if (location.hash) location.reload();
else location.replace(location.href);
