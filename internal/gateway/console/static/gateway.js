// Reaches the gateway, with the operator's key if there is one.

import { LiveResource } from "../live.js";

/**
 * A call, as its resource shows it.
 * @typedef {object} Call
 * @property {string} id
 * @property {string} [client]
 * @property {string} [user]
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
 * @property {{ response?: unknown, fault?: { code: number, text: string } }} [result]
 * @property {{ state: string, attempts: number, cause?: string }} [callback]
 * @property {{ at: string, by?: string, action: string, note?: string, was?: string }[]} [actions]
 */

const KEY = "srgpd.key";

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
 * @param {Record<string, string>} [headers]
 */
export const watch = (path, headers) => new LiveResource(path, { headers: { ...credentials(), ...headers } });

/**
 * Makes a GET, or with a body a POST. A refusal is thrown, with the gateway's words.
 * @param {string} path
 * @param {{ body?: string, headers?: Record<string, string> }} [request]
 */
export async function ask(path, { body, headers } = {}) {
  const response = await fetch(path, { method: body ? "POST" : "GET", body, headers: { Accept: "application/json", ...credentials(), ...headers } });
  if (!response.ok) throw new Error((await response.text()).trim() || `HTTP ${response.status}`);
  return response;
}

/** @param {unknown} error */
export const causeOf = (error) => /** @type {Error} */ (error).message;
