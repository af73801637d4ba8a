// Reaches the gateway, with the operator's key if there is one.

import { LiveResource } from "../live.js";

/**
 * A call, as its resource shows it.
 * @typedef {object} Call
 * @property {string} id
 * @property {string} [client]
 * @property {string} [user]
 * @property {string} [address]
 * @property {string} [endpoint]
 * @property {string} [reference]
 * @property {string} method
 * @property {string} state
 * @property {string} accepted
 * @property {string} [due]
 * @property {string} [started]
 * @property {string} [finished]
 * @property {number} [attempts]
 * @property {string} [cause]
 * @property {string} [progress]
 * @property {string} [order_key]
 * @property {{ ahead: number, behind: number, held_by?: Pick<Call, "id" | "reference" | "state" | "verifying"> }} [line]
 * @property {number} [fault_code]
 * @property {boolean} [verifying]
 * @property {string} [verified]
 * @property {boolean} [settled]
 * @property {boolean} [released]
 * @property {{ at: string, event: string, detail?: string, repeats?: number }[]} [history]
 * @property {{ response?: unknown, fault?: { code: number, text: string } }} [result]
 * @property {{ state: string, attempts: number, cause?: string }} [callback]
 * @property {{ at: string, by?: string, action: string, note?: string, was?: string }[]} [actions]
 */

const KEY = "srgpd.key";
const TIMEOUT_MS = 30_000;

export const hasKey = () => Boolean(sessionStorage.getItem(KEY));

/**
 * Keeps a key for this tab alone, or with "" forgets it.
 * @param {string} key
 */
export function useKey(key) {
  sessionStorage.setItem(KEY, key);
  location.reload();
}

/** @returns {Record<string, string>} */
const credentials = () => (hasKey() ? { Authorization: `Bearer ${sessionStorage.getItem(KEY)}` } : {});

/**
 * @param {string} path
 * @param {{ headers?: Record<string, string>, allPages?: boolean }} [options]
 */
export const watch = (path, options) => new LiveResource(path, { ...options, headers: { ...credentials(), ...options?.headers } });

/** The gateway's own word that it has not done what was asked. After any other error, it may have. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/**
 * Makes a GET, or with a body a POST. Anything but success is thrown, with the gateway's words if it has any.
 * @param {string} path
 * @param {{ body?: string, headers?: Record<string, string>, timeout?: number }} [request]
 */
export async function ask(path, { body, headers, timeout = TIMEOUT_MS } = {}) {
  let response, text;
  try {
    response = await fetch(path, {
      method: body ? "POST" : "GET",
      body,
      headers: { Accept: "application/json", ...credentials(), ...headers },
      signal: AbortSignal.timeout(timeout),
    });
    text = await response.text();
  } catch (error) {
    throw new Error("the gateway did not answer", { cause: error });
  }
  if (response.ok) return { text, headers: response.headers };
  const isText = response.headers.get("Content-Type")?.startsWith("text/plain"); // and not a proxy's error page
  const message = (isText && text.trim()) || `HTTP ${response.status}`;
  throw response.status < 500 ? new Refusal(response.status, message) : new Error(message);
}

/** @param {unknown} error */
export const causeOf = (error) => /** @type {Error} */ (error).message;
