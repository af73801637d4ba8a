// Shows the call that the address names, and what an operator can do about it.

import { badge, duration, field, fill, find, html, time } from "./dom.js";
import { ask, causeOf, watch } from "./gateway.js";

/** @import { Call } from "./gateway.js" */

const LONGEST_RESULT = 100_000;

/** @type {Record<string, { past: string, offered: (call: Call) => boolean }>} */
const ACTIONS = {
  settle: { past: "Settled", offered: (call) => call.state === "unknown" },
  rerun: { past: "Run again", offered: (call) => call.state === "unknown" },
  redeliver: { past: "Callback sent again", offered: (call) => ["parked", "dismissed", "delivered"].includes(call.callback?.state ?? "") },
  dismiss: { past: "Callback dismissed", offered: (call) => call.callback?.state === "parked" },
  cancel: { past: "Cancelled", offered: (call) => call.state === "queued" },
};

/** @param {Call} call */
export function result({ result }) {
  if (!result) return undefined;
  const text = result.fault ? `Fault ${result.fault.code}: ${result.fault.text}` : JSON.stringify(result.response ?? null, null, 2);
  const cut = text.length > LONGEST_RESULT ? `\n… and ${text.length - LONGEST_RESULT} more characters` : "";
  return html("pre", { class: result.fault ? "trouble" : "", tabindex: "0", role: "region", "aria-label": "Result" }, text.slice(0, LONGEST_RESULT) + cut);
}

/** @param {Call} call */
function timeline({ accepted, due, started, finished, attempts = 0, state, actions = [] }) {
  const took = started && finished && actions.length === 0 ? `, after ${duration(Date.parse(finished) - Date.parse(started))}` : "";
  const moments = [
    [accepted, "Accepted"],
    ...actions.map(({ at, action, by, note, was }) => [
      at,
      `${ACTIONS[action]?.past ?? action}${by ? ` by ${by}` : ""}${note ? `: ${note}` : ""}${was ? ` (was: ${was})` : ""}`,
    ]),
    [started, `Sent to the backend${attempts > 1 ? `, attempt ${attempts}` : ""}`],
    [due, "Due to start"],
    [finished, `Ended as ${state}${took}`],
  ];
  const known = /** @type {string[][]} */ (moments.filter(([at]) => at)).sort(([a], [b]) => Date.parse(a) - Date.parse(b));
  return html("ol", { class: "timeline" }, ...known.map(([at, what]) => html("li", {}, time(at), html("span", {}, what))));
}

/** @param {Call} call */
function facts({ state, reference, endpoint, client, user, progress, cause, callback }) {
  const rows = Object.entries({
    State: badge(state),
    Reference: reference ? html("code", {}, reference) : "none, so the call and its result were not kept",
    Endpoint: endpoint,
    Client: client,
    User: user,
    Progress: progress,
    Cause: cause,
    Callback: callback && `${callback.state} (attempts: ${callback.attempts})${callback.cause ? `: ${callback.cause}` : ""}`,
  });
  return html("dl", {}, ...rows.flatMap(([name, value]) => (value ? [html("dt", {}, name), html("dd", {}, value)] : [])));
}

/** @param {Call} call */
function show(call) {
  fill(find("#call-title"), call.method);
  fill(find("#call-story"), facts(call), timeline(call), call.state === "done" && result(call));
  const offered = Object.keys(ACTIONS).filter((action) => call.reference && ACTIONS[action].offered(call));
  for (const action of Object.keys(ACTIONS)) find(`#actions [value=${action}]`).hidden = !offered.includes(action);
  find("#actions").hidden = offered.length === 0;
  find("#advice").hidden = find("#settlement").hidden = !offered.includes("settle");
}

/** @param {string} cause */
function showNothing(cause) {
  fill(find("#call-title"), "Call");
  fill(find("#call-story"), html("p", { class: "quiet" }, cause));
  find("#actions").hidden = true;
}

/** The value goes as it was typed, since JavaScript would round a long number. */
function settlement() {
  const { value } = field("#actions", "value");
  if (field("#actions", "kind").value === "fault") return JSON.stringify({ fault: { code: -32500, text: value } });
  try {
    JSON.parse(value);
  } catch (error) {
    throw new Error(`The value is not JSON, in which text needs double quotes: ${causeOf(error)}`, { cause: error });
  }
  return `{"response":${value}}`;
}

/** @param {string} action */
async function act(action) {
  if (action === "rerun" && !confirm("This call may have run already. Send it to the backend again?")) return;
  try {
    const note = JSON.stringify(field("#actions", "note").value);
    await ask(`../${location.hash.slice(1)}`, { body: `{"action":"${action}","note":${note},"result":${action === "settle" ? settlement() : null}}` });
    fill(find("#action-trouble"));
    field("#actions", "note").value = "";
    find("#call-title").focus();
  } catch (error) {
    fill(find("#action-trouble"), causeOf(error));
  }
}

export function startCallPanel() {
  /** @type {ReturnType<typeof watch> | undefined} */
  let resource;
  const open = () => {
    resource?.close();
    find("#call").hidden = !/^#(calls|recent)\/[\w-][\w.-]*$/.test(location.hash);
    if (find("#call").hidden) return;
    showNothing("Loading…");
    fill(find("#action-trouble"));
    /** @type {HTMLFormElement} */ (find("#actions")).reset();
    find("#call-title").focus();
    const gone = () => showNothing("The gateway no longer remembers this call.");
    resource = watch(`../${location.hash.slice(1)}`).on("value", show).on("removed", gone).on("error", gone);
    resource.on("ready", () => resource?.value ?? gone());
  };
  const close = () => {
    const row = find(".calls [aria-current]");
    history.pushState(null, "", location.pathname);
    dispatchEvent(new HashChangeEvent("hashchange"));
    row?.focus();
  };
  addEventListener("hashchange", open);
  find("#close-call").addEventListener("click", close);
  addEventListener("keydown", (event) => event.key === "Escape" && !find("#call").hidden && close());
  find("#actions").addEventListener("submit", (event) => {
    event.preventDefault();
    act(/** @type {HTMLButtonElement} */ (event.submitter).value);
  });
  open();
}
