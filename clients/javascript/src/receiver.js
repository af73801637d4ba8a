// Receives callbacks, and checks their signatures as Standard Webhooks describes.

import { isReadable, parseObject, resultOf } from "./answer.js";
import { toHex } from "./call.js";
import { sleep } from "./sleep.js";
import { fromBase64 } from "./values.js";

/** @import { Answer } from "./answer.js" */

/** How many calls' callbacks a receiver can recognise as repeats. */
const REMEMBERED = 100_000;
/** How many seconds a callback's time may be from ours. */
const TOLERANCE = 300;
const BASE64 = /^(?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{4}|[A-Za-z0-9+/]{3}=|[A-Za-z0-9+/]{2}==)$/;

/**
 * A call's answer, sent by the server.
 * @typedef {object} Notification
 * @property {string} id The same each time that this callback is sent.
 * @property {string} reference
 * @property {() => any} result Returns the call's result, or throws its error, as Client.call does.
 */

/**
 * @typedef {object} ReceiverOptions
 * @property {(notification: Notification) => unknown} [handle] If it throws or rejects, the callback is sent again
 *     later. Repeats are remembered only in memory, so work that must not be repeated after a restart should be
 *     recorded with the notification's id.
 * @property {number} [maxBody] Bounds a callback: 32 MiB by default. A client polls for a larger answer.
 */

/** @typedef {AsyncIterable<Uint8Array> | Iterable<Uint8Array>} Body */
/** @typedef {{ status: number, text: string }} Verdict */

/** The key of the method by which a client waits for a callback. */
export const awaitCallback = Symbol("awaitCallback");

const REPLY_HEADERS = { "Content-Type": "text/plain; charset=utf-8", Allow: "NOTIFY" };

/** @param {string} secret */
function keyOf(secret) {
  const text = String(secret).trim().replace(/^whsec_/, "");
  if (!BASE64.test(text)) throw new TypeError("a receiver needs the signing secret, which is whsec_ and then base64");
  return crypto.subtle.importKey("raw", fromBase64(text), { name: "HMAC", hash: "SHA-256" }, false, ["verify"]);
}

/**
 * Returns undefined for a body that is over the limit. It reads to the end, or Node would drop the connection.
 * @param {Body} body
 * @param {number} limit
 */
async function collect(body, limit) {
  const pieces = [];
  let size = 0;
  for await (const piece of body) {
    size += piece.length;
    if (size <= limit) pieces.push(new Uint8Array(piece));
  }
  return size <= limit ? new Blob(pieces) : undefined;
}

/** Takes NOTIFY. It drops repeats, and passes each answer to handle and to any client that is waiting for it. */
export class Receiver {
  #keys;
  #handle;
  #maxBody;
  /**
   * By Notify-Id, each call's callbacks that are being handled (false), or have been (true).
   * @type {Map<string, Map<string, boolean>>}
   */
  #seen = new Map();
  /** @type {Map<string, { sleepers: Set<() => void>, answer?: Answer }>} */
  #waiting = new Map();

  /**
   * @param {string | URL} url Where the server can reach it.
   * @param {string | string[]} secrets A callback may be signed with any of them.
   * @param {ReceiverOptions} [options]
   */
  constructor(url, secrets, { handle, maxBody = 32 << 20 } = {}) {
    this.url = new URL(url).href;
    this.#keys = [secrets].flat().map(keyOf);
    this.#handle = handle;
    this.#maxBody = maxBody;
  }

  /**
   * A request listener for node:http, or for Express ahead of any body parser.
   * @param {AsyncIterable<Uint8Array> & { method?: string, headers: Record<string, unknown> }} request
   * @param {{ writeHead(status: number, headers: Record<string, string>): unknown, end(text: string): unknown }} response
   */
  listener = async (request, response) => {
    const header = (/** @type {string} */ name) => String(request.headers[name] ?? "");
    const { status, text } = await this.#receive(request.method, header, request);
    response.writeHead(status, REPLY_HEADERS);
    response.end(text);
  };

  /**
   * A handler for servers that use Request and Response.
   * @param {Request} request
   */
  fetch = async (request) => {
    const body = /** @type {Body} */ (request.body ?? []);
    const { status, text } = await this.#receive(request.method, (name) => request.headers.get(name) ?? "", body);
    return new Response(text, { status, headers: REPLY_HEADERS });
  };

  /**
   * The server sends a callback again after a 500 or a 503, and parks it after any other refusal.
   * @param {string | undefined} verb
   * @param {(name: string) => string} header
   * @param {Body} stream
   * @returns {Promise<Verdict>}
   */
  async #receive(verb, header, stream) {
    if (verb !== "NOTIFY") return { status: 405, text: "only NOTIFY is received here" };
    const body = await collect(stream, this.#maxBody).catch(() => null);
    if (body === null) return { status: 503, text: "the callback was cut short" };
    if (!body) return { status: 400, text: `the callback is over the limit of ${this.#maxBody} bytes (maxBody)` };
    const notifyID = await this.#verify(header, body);
    if (!notifyID) return { status: 403, text: "the signature is wrong, or its time is over five minutes from ours" };
    const answer = { reference: header("reference"), state: header("call-state"), message: parseObject(await body.text()) };
    return this.#deliver(notifyID, header("webhook-id"), answer);
  }

  /**
   * Returns the Notify-Id of a genuine callback. Its signed id vouches for its Reference and Call-State.
   * @param {(name: string) => string} header
   * @param {Blob} body
   */
  async #verify(header, body) {
    const id = header("webhook-id");
    const time = header("webhook-timestamp");
    if (!/^\d+$/.test(time) || Math.abs(Date.now() / 1000 - Number(time)) > TOLERANCE) return undefined;
    const names = new TextEncoder().encode(`${header("reference")} ${header("call-state")}`);
    const digest = toHex(new Uint8Array(await crypto.subtle.digest("SHA-256", names))).slice(0, 32);
    const notifyID = new RegExp(`^msg_([^_]+)_${digest}$`).exec(id)?.[1];

    const signed = await new Blob([`${id}.${time}.`, body]).arrayBuffer();
    // Each costs a pass over the body, so only as many are tried as a server could have secrets.
    const signatures = [...header("webhook-signature").matchAll(/(?:^| )v1,([A-Za-z0-9+/]{43}=)/g)].slice(0, 16);
    for (const key of this.#keys) {
      for (const [, signature] of signatures) {
        if (await crypto.subtle.verify("HMAC", await key, fromBase64(signature), signed)) return notifyID;
      }
    }
    return undefined;
  }

  /**
   * @param {string} notifyID
   * @param {string} id
   * @param {Answer} answer
   * @returns {Promise<Verdict>}
   */
  async #deliver(notifyID, id, answer) {
    const seen = this.#seen.get(notifyID) ?? new Map();
    if (seen.get(id)) return { status: 200, text: "" };
    if (seen.has(id)) return { status: 503, text: "this callback is still being handled" };
    seen.set(id, false);
    this.#seen.set(notifyID, seen);
    if (this.#seen.size > REMEMBERED) this.#seen.delete(this.#seen.keys().next().value ?? "");

    const waiting = this.#waiting.get(notifyID);
    if (waiting && isReadable(answer)) waiting.answer = answer;
    waiting?.sleepers.forEach((wake) => wake());
    try {
      await this.#handle?.({ id, reference: answer.reference, result: () => resultOf(answer) });
    } catch (error) {
      console.error(error);
      seen.delete(id);
      return { status: 500, text: "the callback could not be handled" };
    }
    seen.set(id, true);
    return { status: 200, text: "" };
  }

  /**
   * Waits for the callback that a 202 promised. After undefined, the answer is polled for.
   * @param {string} notifyID
   * @param {number} timeout
   * @param {AbortSignal} signal
   */
  async [awaitCallback](notifyID, timeout, signal) {
    const waiting = this.#waiting.get(notifyID) ?? { sleepers: new Set(), answer: undefined };
    this.#waiting.set(notifyID, waiting);
    // If it came first, the short pause spares a server that then says 202.
    await sleep(this.#seen.has(notifyID) ? Math.min(timeout, 50) : timeout, signal, waiting.sleepers);
    if (waiting.sleepers.size === 0) this.#waiting.delete(notifyID);
    return waiting.answer;
  }
}
