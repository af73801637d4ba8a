// Reads how a call ended.

import { Fault, NoResult, NotRun, Unknown } from "./errors.js";
import { readValue } from "./values.js";

/**
 * @typedef {object} Answer
 * @property {string} reference
 * @property {string} state
 * @property {Record<string, any> | undefined} message Undefined if the answer is not a JSON object.
 */

/** A backend may use the gateway's fault codes for its own ends, so the call's state says whether it ran. */
const ERRORS = new Map([
  ["done", NoResult],
  ["expired", NoResult],
  ["cancelled", NotRun],
  ["undelivered", NotRun],
]);

/**
 * @param {string} text
 * @returns {Record<string, any> | undefined}
 */
export function parseObject(text) {
  try {
    const value = JSON.parse(text);
    return value && typeof value === "object" && !Array.isArray(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Whether an answer is in the JSON form. That of a call from another program may not be.
 * @param {Answer} answer
 */
export function isReadable({ message }) {
  return message !== undefined && Object.keys(message).every((key) => key === "response" || key === "fault");
}

/**
 * Returns a call's value, or throws how it failed.
 * @param {Answer} answer
 */
export function resultOf(answer) {
  const { reference, state, message } = answer;
  const fault = message?.fault;
  if (state === "done" && !fault && isReadable(answer)) return readValue(message?.response);
  const text = fault ? String(fault.text ?? "") : `the call is ${state}, and its answer is not in the JSON form`;
  const isGateways = fault?.code === -32004 && text.startsWith("the backend answered, and its answer ");
  const Kind = ERRORS.get(state) ?? Unknown;
  const error = state === "done" && fault && !isGateways ? new Fault(fault.code, text) : new Kind(text);
  throw Object.assign(error, { reference });
}
