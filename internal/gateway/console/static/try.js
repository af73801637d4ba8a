// The form that makes a call.

import { badge, field, fill, find, html, time } from "./dom.js";
import { ask, causeOf, hasKey, Refusal, watch } from "./gateway.js";
import { result, stateBadge } from "./story.js";

/** @import { Child } from "./dom.js" */
/** @import { Endpoint } from "./endpoints.js" */
/** @import { Call } from "./gateway.js" */
/** @typedef {{ name: string, help?: string, signatures?: { returns: string, params?: { name?: string, type: string }[] }[] }} Method */
/** @typedef {{ resource: ReturnType<typeof watch>, endpoint: string, headers: Record<string, string>, acceptedBefore?: string }} Sent */

const LOOK_TIMEOUT_MS = 10_000;
const SAFE_TO_REPEAT = "It is safe to press Call again: with the same Reference, it cannot run twice.";
const DID_NOT_RUN = "It did not run, so it is safe to call again with a new Reference.";

/** By the call's state. @type {Record<string, string>} */
const ADVICE = {
  queued: `It is stored, and waits its turn. ${SAFE_TO_REPEAT}`,
  running: SAFE_TO_REPEAT,
  done: "It ran. Call gives this answer again, and a new Reference runs it again.",
  expired: "A new Reference runs it again.",
  unknown: "It may have run, so a new Reference is not safe. Resolve it under “Needs attention”.",
  undelivered: DID_NOT_RUN,
  cancelled: DID_NOT_RUN,
};

/** @type {Method[]} */
let methods = [];
/** The References that the form has chosen, by what they stand for. @type {Map<string, string>} */
const references = new Map();
/** The latest of those. Any other was typed by the operator, and is left alone. */
let offered = "";
/** The last call that the gateway took. @type {Sent | undefined} */
let sent;
/** By endpoint. @type {Map<string, string>} */
let outages = new Map();

/** @param {string} name */
const input = (name) => field("#try-form", name);

const endpointURL = () => new URL(input("endpoint").value, location.href).href;

/** The parameters go as they were typed, since JavaScript would round a long number. */
function body() {
  const params = input("params").value.trim().replace(/\s*\n\s*/g, " ");
  return `{"method":${JSON.stringify(input("method").value.trim())},"params":${params.startsWith("[") ? params : `[${params}]`}}`;
}

/** @returns {Record<string, string>} */
function login() {
  const bytes = new TextEncoder().encode(input("login").value);
  return bytes.length > 0 ? { "Backend-Authorization": `Basic ${btoa(String.fromCharCode(...bytes))}` } : {};
}

/** @param {string} text */
const shellQuoted = (text) => `'${text.replaceAll("'", `'\\''`)}'`;

/** Credentials are named, never shown. */
function curlLine() {
  const words = [
    "curl",
    hasKey() && `-H "Authorization: Bearer $SRGP_KEY"`,
    input("login").value && `-H "Backend-Authorization: Basic $LOGIN_IN_BASE64"`,
    `-H ${shellQuoted(`Reference: ${input("reference").value}`)}`,
    `-d ${shellQuoted(body())}`,
    shellQuoted(endpointURL()),
  ];
  return words.filter(Boolean).join(" ");
}

function redraw() {
  const method = methods.find(({ name }) => name === input("method").value.trim());
  const signatures = (method?.signatures ?? []).map(
    ({ params = [], returns }) => `(${params.map(({ name, type }) => (name ? `${name}: ${type}` : type)).join(", ")}) → ${returns}`,
  );
  fill(find("#help"), [...signatures, method?.help ?? ""].join("\n").trim());
  fill(find("#curl"), curlLine());
}

/** What a Reference stands for. */
const callText = () => `${endpointURL()} ${body()}`;

/** Gives each call that is typed a Reference of its own, and the same one whenever it is typed again. */
function offerReference() {
  const random = [...crypto.getRandomValues(new Uint32Array(2))].map((number) => number.toString(36));
  const reference = references.get(callText()) ?? `console-${random.join("")}`;
  references.set(callText(), reference);
  if (input("reference").value === offered) input("reference").value = reference;
  offered = reference;
  redraw();
}

function renewReference() {
  references.delete(callText());
  input("reference").value = offered;
  offerReference();
}

async function describe() {
  const url = endpointURL();
  // A backend that is down, or lists nothing, can still be called by name.
  const description = await ask(url, { headers: login() }).then(({ text }) => JSON.parse(text)).catch(() => ({}));
  if (url !== endpointURL()) return;
  methods = description.methods ?? [];
  fill(find("#methods"), ...methods.map(({ name }) => html("option", { value: name })));
  redraw();
}

/**
 * Scrolls to an outcome when it is new, and not at each word of progress.
 * @param {string} kind
 * @param {Child[]} children
 */
function showOutcome(kind, ...children) {
  const outcome = fill(find("#outcome"), ...children);
  if (outcome.dataset.kind !== kind) outcome.scrollIntoView({ block: "nearest" });
  outcome.dataset.kind = kind;
}

/** @param {unknown} error */
function showFailure(error) {
  const refused = error instanceof Refusal;
  const cause = refused ? `Refused: ${error.message}` : `No outcome yet: ${causeOf(error)}.`;
  showOutcome("failure", html("p", { class: "trouble" }, cause), !refused && html("p", {}, `The call may have arrived. ${SAFE_TO_REPEAT}`));
}

/** Shows the last call as it now stands. */
async function showSent() {
  const shown = sent;
  const call = /** @type {Call | undefined} */ (shown?.resource.value);
  if (!shown || !call) return;
  const answer = await result(call, shown.resource.uri, shown.headers);
  if (shown !== sent || call !== shown.resource.value) return;
  const outage = call.state === "queued" && outages.get(shown.endpoint);
  const cause = call.progress || outage || call.cause;
  const unheard = gatewayLost(shown) && ["queued", "running"].includes(call.state);
  const replay = call.accepted === shown.acceptedBefore;
  showOutcome(
    `${call.state} ${unheard}`,
    html("p", {}, stateBadge(call), " ", replay && badge("replay"), " ", html("code", {}, call.id)),
    replay && html("p", {}, "This Reference was used at ", time(call.accepted), ", so this is that call, and no new one was made."),
    cause && html("p", {}, cause),
    answer,
    unheard && html("p", { class: "trouble" }, "The gateway has stopped answering, so this may have changed."),
    html("p", { class: "quiet" }, ADVICE[call.state]),
  );
}

/** @param {Sent} call */
const gatewayLost = (call) => outages.size === 0 || Boolean(call.resource.stale);

/**
 * Takes the news of why each endpoint's calls must wait.
 * @param {Endpoint[]} endpoints None, if the gateway does not answer.
 */
export function showOutages(endpoints) {
  const next = new Map(endpoints.map(({ path, paused, cause = "" }) => [path, paused ? "the endpoint is paused" : cause]));
  const changed = JSON.stringify([...next]) !== JSON.stringify([...outages]);
  outages = next;
  if (changed) showSent();
}

async function send() {
  const url = endpointURL();
  const endpoint = input("endpoint").value;
  const reference = input("reference").value;
  const path = `${url.replace(/\/$/, "")}/calls/${encodeURIComponent(reference)}`;
  const headers = login();
  const request = { body: body(), headers: { ...headers, Reference: reference, Prefer: "respond-async" } };
  sent?.resource.close();
  sent = undefined;
  showOutcome("sending", html("p", { class: "quiet" }, "Sending…"));

  // The curl line may have made this call already. If the look fails, the POST will say why.
  const before = await ask(path, { headers, timeout: LOOK_TIMEOUT_MS }).catch(() => undefined);
  await ask(url, request);
  const resource = watch(path, { headers });
  sent = { resource, endpoint, headers, acceptedBefore: before && JSON.parse(before.text).accepted };
  for (const event of ["value", "stale", "fresh"]) resource.on(event, showSent);
  resource.on("stale", () => resource.value ?? showFailure(new Error("the gateway did not answer")));
  resource.on("error", ({ message }) => showFailure(new Error(message)));
}

/** @param {string[]} paths The endpoints. */
export function startTryForm(paths) {
  const form = find("#try-form");
  fill(input("endpoint"), ...paths.map((path) => html("option", {}, path)));
  form.addEventListener("input", offerReference);
  input("endpoint").addEventListener("change", describe);
  input("login").addEventListener("change", describe);
  find("#new-reference").addEventListener("click", renewReference);
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.ariaBusy === "true") return;
    form.ariaBusy = "true";
    await send().catch(showFailure);
    form.ariaBusy = "false";
  });
  offerReference();
  describe();
}
