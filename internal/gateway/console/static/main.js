// Starts the console, or asks for a key.

import { startCallPanel } from "./call.js";
import { badge, batched, field, fill, find } from "./dom.js";
import { showEndpoints } from "./endpoints.js";
import { hasKey, useKey, watch } from "./gateway.js";
import { CallList } from "./list.js";
import { startTryForm } from "./try.js";

function startLists() {
  new CallList("#attention").follow(["../calls/?attention=true"]);

  const calls = new CallList("#calls");
  const search = () => {
    const [reference, method, state] = ["reference", "method", "state"].map((name) => field("#filters", name).value.trim());
    const stored = `../calls/?${new URLSearchParams({ reference, method, state })}`;
    // The buffer of calls without a Reference has no filters of its own.
    calls.follow(reference ? [stored] : [stored, "../recent/?max=500"], (call) => (method || call.method) === call.method && (state || call.state) === call.state);
  };
  find("#filters").addEventListener("input", batched(search, 250));
  find("#filters").addEventListener("submit", (event) => event.preventDefault());
  search();
}

/** @param {boolean} admitted */
function showConsole(admitted) {
  find("main").hidden = find("nav").hidden = find("#connection").hidden = !admitted;
  find("#sign-in").hidden = admitted;
  find("#sign-out").hidden = !hasKey();
}

find("#sign-out").addEventListener("click", () => useKey(""));
find("#sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const key = field("#sign-in", "key").value.trim();
  // Other text cannot go in a header, and would look like a gateway that is down.
  if (/^[ -~]+$/.test(key)) useKey(key);
  else fill(find("#refusal"), "A key has only ASCII characters.");
});

const status = watch("../endpoints");
status.on("value", showEndpoints);
status.on("stale", () => fill(find("#connection"), badge("reconnecting")));
status.on("fresh", () => fill(find("#connection"), badge("live")));
status.on("ready", () => {
  showConsole(true);
  fill(find("#connection"), badge("live"));
  startLists();
  startCallPanel();
  startTryForm(status.value.endpoints.map((/** @type {{ path: string }} */ { path }) => path));
});
status.on("error", ({ message }) => {
  showConsole(false);
  fill(find("#refusal"), message);
  field("#sign-in", "key").focus();
});
