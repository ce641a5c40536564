// Open this page again once the outage that it tells of is over.

import { untilAnswered } from "./requests.js";

await untilAnswered(location.href);
location.reload();
