// The form that makes a call.

import { result } from "./call.js";
import { badge, field, fill, find, html } from "./dom.js";
import { ask, causeOf, hasKey, watch } from "./gateway.js";

/** @import { Call } from "./gateway.js" */
/** @typedef {{ name: string, help?: string, signatures?: { returns: string, params?: { name?: string, type: string }[] }[] }} Method */

/** @type {Method[]} */
let methods = [];
/** The Reference that the form chose itself. */
let offered = "";
/** @type {ReturnType<typeof watch> | undefined} */
let lastCall;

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

function offerReference() {
  if (input("reference").value === offered) {
    const random = [...crypto.getRandomValues(new Uint32Array(2))].map((number) => number.toString(36));
    input("reference").value = offered = `console-${random.join("")}`;
  }
  redraw();
}

async function describe() {
  const url = endpointURL();
  // A backend that is down, or lists nothing, can still be called by name.
  const description = await ask(url, { headers: login() }).then((response) => response.json()).catch(() => ({}));
  if (url !== endpointURL()) return;
  methods = description.methods ?? [];
  fill(find("#methods"), ...methods.map(({ name }) => html("option", { value: name })));
  redraw();
}

/** @param {Call} call */
function showOutcome(call) {
  const line = html("p", {}, badge(call.state), " ", html("code", {}, call.id), call.progress && ` ${call.progress}`);
  fill(find("#outcome"), line, result(call));
}

/** @param {string} cause */
const showTrouble = (cause) => fill(find("#outcome"), html("p", { class: "trouble" }, cause));

async function send() {
  const [url, reference, headers] = [endpointURL(), input("reference").value, login()];
  lastCall?.close();
  try {
    await ask(url, { body: body(), headers: { ...headers, Reference: reference, Prefer: "respond-async" } });
  } catch (error) {
    showTrouble(causeOf(error)); // and the Reference stays, so that another try is safe
    return;
  }
  lastCall?.close();
  lastCall = watch(`${url.replace(/\/$/, "")}/calls/${encodeURIComponent(reference)}`, headers);
  lastCall.on("value", showOutcome).on("error", ({ message }) => showTrouble(message));
  offerReference();
}

/** @param {string[]} paths The endpoints. */
export function startTryForm(paths) {
  fill(input("endpoint"), ...paths.map((path) => html("option", {}, path)));
  find("#try-form").addEventListener("input", redraw);
  input("endpoint").addEventListener("change", describe);
  input("login").addEventListener("change", describe);
  find("#try-form").addEventListener("submit", (event) => {
    event.preventDefault();
    send();
  });
  offerReference();
  describe();
}
