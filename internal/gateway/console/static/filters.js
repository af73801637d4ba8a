// The filters of the list of calls. They are kept in the page's address, so that a search can be passed on.

import { batched, field, fill, find, html } from "./dom.js";

/** @import { Call } from "./gateway.js" */
/** @import { CallList } from "./list.js" */

const TEXTS = /** @type {const} */ (["reference", "method", "endpoint", "client", "state"]);

function readForm() {
  const query = new URLSearchParams();
  for (const name of TEXTS) {
    const value = field("#filters", name).value.trim();
    if (value) query.set(name, value);
  }
  if (field("#filters", "fault").checked) query.set("fault", "true");
  return query;
}

/**
 * The buffer of calls without a Reference has no filters of its own.
 * @param {Call} call
 * @param {URLSearchParams} query
 */
function matches(call, query) {
  const equal = TEXTS.every((name) => name === "reference" || !query.has(name) || query.get(name) === call[name]);
  return equal && (!query.has("fault") || call.fault_code !== undefined);
}

/** @param {CallList} list */
function search(list) {
  const query = readForm();
  const address = new URL(location.href);
  address.search = query.toString();
  history.replaceState(null, "", address);

  const stored = `../calls/?${query}`;
  const first = query.get("reference") ?? undefined;
  list.follow(first ? [stored] : [stored, "../recent/?max=500"], { first, keep: (call) => matches(call, query) });
}

/**
 * @param {CallList} list
 * @param {string[]} paths The endpoints.
 */
export function startFilters(list, paths) {
  let shown = "";
  const readAddress = () => {
    const query = new URLSearchParams(location.search);
    // An endpoint that has been removed still has its calls.
    const endpoints = [...new Set(["", ...paths, query.get("endpoint") ?? ""])];
    fill(field("#filters", "endpoint"), ...endpoints.map((path) => html("option", { value: path }, path || "any")));
    for (const name of TEXTS) field("#filters", name).value = query.get(name) ?? "";
    field("#filters", "fault").checked = query.has("fault");
    update();
  };
  const update = () => {
    search(list);
    shown = location.search;
  };
  find("#filters").addEventListener("input", batched(update, 250));
  find("#filters").addEventListener("submit", (event) => event.preventDefault());
  addEventListener("popstate", () => location.search !== shown && readAddress());
  readAddress();
}
