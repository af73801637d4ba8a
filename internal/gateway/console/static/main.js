// Starts the console, or asks for a key, and says when the gateway has stopped answering.

import { startCallPanel } from "./call.js";
import { badge, field, fill, find, ignoreSecondClicks, time } from "./dom.js";
import { showEndpoints } from "./endpoints.js";
import { startFilters } from "./filters.js";
import { ask, causeOf, hasKey, Refusal, useKey } from "./gateway.js";
import { CallList } from "./list.js";
import { showOutages, startTryForm } from "./try.js";

/** @import { Endpoint } from "./endpoints.js" */

// The endpoints are polled, since a long poll cannot tell a quiet gateway from a frozen one.
const POLL_MS = 1000;
const POLL_TIMEOUT_MS = 3000;

/** When the gateway last answered, or "". */
let lastHeard = "";

/** @param {Endpoint[]} endpoints */
function start(endpoints) {
  const paths = endpoints.map(({ path }) => path);
  const attention = new CallList("#attention");
  showConsole(true);
  attention.follow(["../calls/?attention=true&max=1000"], { whole: true });
  startFilters(new CallList("#calls"), paths);
  startCallPanel(attention);
  startTryForm(paths);
}

/** @param {boolean} admitted */
function showConsole(admitted) {
  for (const part of ["main", "nav", "#connection"]) find(part).hidden = !admitted;
  find("#sign-in").hidden = admitted;
  find("#sign-out").hidden = !hasKey();
}

/** @param {string} refusal */
function askForKey(refusal) {
  showOutage("");
  showConsole(false);
  // That a key is needed is no error to someone who has not been asked for one yet.
  fill(find("#refusal"), (hasKey() || !refusal.includes("needs credentials")) && refusal);
  field("#sign-in", "key").focus();
}

/** @param {string} cause Or "" if the gateway answers. */
function showOutage(cause) {
  const state = cause ? "reconnecting" : "live";
  if (find("#connection").textContent === state) return;
  fill(find("#connection"), badge(state));
  find("main").classList.toggle("stale", Boolean(cause));
  const age = lastHeard ? [" What you see is from ", time(lastHeard), "."] : [];
  fill(find("#outage"), ...(cause ? [`Not live: ${cause}.`, ...age] : []));
}

async function poll() {
  let answer;
  try {
    answer = await ask("../endpoints", { timeout: POLL_TIMEOUT_MS });
  } catch (error) {
    if (error instanceof Refusal && error.status === 403) return askForKey(error.message);
    showOutage(causeOf(error));
    showOutages([]);
    setTimeout(poll, POLL_MS);
    return;
  }
  setTimeout(poll, POLL_MS);
  const status = JSON.parse(answer.text);
  if (!lastHeard) start(status.endpoints);
  lastHeard = new Date().toISOString();
  showOutage("");
  // Ages go by the gateway's clock, since the browser's may be wrong.
  showEndpoints(status, Date.parse(answer.headers.get("Date") ?? lastHeard));
  showOutages(status.endpoints);
}

find("#sign-out").addEventListener("click", () => useKey(""));
find("#sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const key = field("#sign-in", "key").value.trim();
  // Other text cannot go in a header, and would look like a gateway that is down.
  if (/^[ -~]+$/.test(key)) useKey(key);
  else fill(find("#refusal"), "A key has only ASCII characters.");
});
ignoreSecondClicks();
poll();
