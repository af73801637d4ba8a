// Puts a call into words: its state, its history and its result.

import { badge, duration, html, time } from "./dom.js";
import { ask, causeOf } from "./gateway.js";
import { indented, member } from "./json.js";

/** @import { Call } from "./gateway.js" */

const LONGEST_TEXT = 100_000;

/** @type {Record<string, string>} */
const ACTIONS = {
  settle: "Settled",
  release: "Released",
  verify: "Lookup asked for",
  rerun: "Run again",
  redeliver: "Callback sent again",
  dismiss: "Callback dismissed",
  cancel: "Cancelled",
};

/** Any other event is a final state that the call has since left. @type {Record<string, string>} */
const EVENTS = {
  sent: "Sent to the backend",
  lost: "Its answer was lost",
  lookup: "Looked for at the backend",
  verified: "Verified",
  settled: "Given the answer",
  repeated: "An identical call was made",
};

/**
 * Orders two of the gateway's times, which are finer than a Date.
 * @param {string} a
 * @param {string} b
 */
export function compareTimes(a, b) {
  // Without its "Z", a time sorts before any that adds digits to it.
  const first = a.slice(0, -1);
  const second = b.slice(0, -1);
  return Number(first > second) - Number(first < second);
}

/** @param {Call} call */
export function stateBadge({ state, verifying, fault_code }) {
  if (verifying) return badge("verifying");
  return badge(state === "done" && fault_code !== undefined ? "fault" : state);
}

/**
 * How long the backend had the last attempt, or "". An operator or a lookup may have ended the call much later.
 * @param {Call} call
 */
export function took({ state, started, finished, history = [], actions = [] }) {
  if (!started || !finished) return "";
  const since = (/** @type {{ at: string }} */ { at }) => compareTimes(at, started) >= 0;
  const lost = history.find((entry) => entry.event === "lost" && since(entry));
  const settled = actions.some((entry) => entry.action === "settle" && since(entry));
  const answered = ["done", "expired"].includes(state) && !settled;
  if (!lost && !answered) return "";
  return duration(Date.parse(lost?.at ?? finished) - Date.parse(started));
}

/** @param {Call} call */
function ending(call) {
  const { state, fault_code, settled, released, verified } = call;
  const how = fault_code === undefined ? `as ${state === "expired" ? "done" : state}` : `with fault ${fault_code}`;
  const after = settled || released || verified === "ran" ? "" : took(call);
  return `Ended ${how}${after && state !== "unknown" ? `, after ${after}` : ""}`;
}

/** @param {Call} call */
export function timeline(call) {
  const { accepted, due, started, finished, attempts = 0, history = [], actions = [] } = call;
  const moments = [{ at: accepted, text: "Accepted" }];
  if (started && !history.some(({ event, at }) => event === "sent" && at === started)) {
    moments.push({ at: started, text: `${EVENTS.sent}${attempts > 1 ? `, attempt ${attempts}` : ""}` });
  }
  for (const { at, action, by, note, was } of actions) {
    const toldAlready = history.some(({ detail }) => detail === was);
    const before = was && !toldAlready ? ` (was: ${was})` : "";
    moments.push({ at, text: `${ACTIONS[action] ?? action}${by ? ` by ${by}` : ""}${note ? `: ${note}` : ""}${before}` });
  }
  history.forEach(({ at, event, detail, repeats }, i) => {
    const more = detail && detail !== history[i - 1]?.detail ? `: ${detail}` : "";
    moments.push({ at, text: `${EVENTS[event] ?? `Ended as ${event}`}${more}${repeats ? ` (${repeats + 1} times)` : ""}` });
  });
  if (due) moments.push({ at: due, text: "Due to start" });
  if (finished) moments.push({ at: finished, text: ending(call) });
  moments.sort((a, b) => compareTimes(a.at, b.at));
  return html("ol", { class: "timeline" }, ...moments.map(({ at, text }) => html("li", {}, time(at), html("span", {}, text))));
}

/**
 * @param {string} label
 * @param {string} text
 */
export function excerpt(label, text) {
  const cut = text.length > LONGEST_TEXT ? `\n… and ${text.length - LONGEST_TEXT} more characters` : "";
  return html("pre", { tabindex: "0", role: "region", "aria-label": label }, text.slice(0, LONGEST_TEXT) + cut);
}

/**
 * Shows a call's answer, if it has one. A response is read again, as text, so that it is exactly what the caller gets.
 * @param {Call} call
 * @param {string} path The call's resource.
 * @param {Record<string, string>} [headers]
 */
export async function result({ state, result }, path, headers) {
  if (state === "expired") return html("p", { class: "quiet" }, "It ran, and its result is no longer kept.");
  if (state !== "done" || !result) return undefined;
  if (result.fault) {
    const fault = excerpt("Result", `Fault ${result.fault.code}: ${result.fault.text}`);
    fault.classList.add("trouble");
    return fault;
  }
  try {
    const { text } = await ask(path, { headers });
    return excerpt("Result", indented(member(member(text, "result"), "response")));
  } catch (error) {
    return html("p", { class: "trouble" }, `Its result could not be read: ${causeOf(error)}`);
  }
}
