import { Call, checkReference } from "./call.js";
import { Endpoint } from "./http.js";
import { accept, Pending } from "./pending.js";
import { Session } from "./session.js";
import { writeValue } from "./values.js";

/**
 * @typedef {object} ClientOptions
 * @property {string} [key] A client's key. Like headers, it is not sent to another host after a redirect.
 * @property {Record<string, string>} [headers] Sent with each request, such as Backend-Authorization.
 * @property {string} [token] Carries on the session that Client.token named. With "", calls have no session.
 * @property {number} [patience] For how many milliseconds a call goes on while every request fails. By default
 *     that is until the call's timeout, or for a minute if it has none.
 * @property {import("./receiver.js").Receiver} [receiver] Has the answers of slow calls sent to it. The client
 *     still polls if one is late.
 * @property {typeof fetch} [fetch] Makes the requests, as through a proxy. It must not retry them.
 */

/**
 * @typedef {object} PostOptions
 * @property {string} [reference] Names the call, so that it is safe to repeat from another process.
 * @property {string} [orderKey] Calls with the same one run one at a time, in the order accepted.
 * @property {Date} [notBefore] Schedules the call for later.
 */

/** @typedef {PostOptions & import("./pending.js").WaitOptions} CallOptions */

/**
 * Returns a key in UTF-8, as one character for each byte, which is how fetch sends a header.
 * @param {string} key
 */
function orderKeyHeader(key) {
  const bytes = new TextEncoder().encode(key);
  if (/^\P{Cc}+$/u.test(key) && bytes.length <= 255) return String.fromCharCode(...bytes);
  throw new TypeError(`an Order-Key is one line of text, of 1 to 255 bytes, and ${JSON.stringify(key)} is not`);
}

/** Calls the methods of one endpoint, in one session. */
export class Client {
  #endpoint;
  #session;
  #patience;
  #receiver;

  /**
   * @param {string | URL} url A user and password in it are sent as Basic credentials.
   * @param {ClientOptions} [options]
   */
  constructor(url, options = {}) {
    this.#endpoint = new Endpoint(url, options);
    this.#session = new Session(this.#endpoint, options.token);
    this.#patience = options.patience;
    this.#receiver = options.receiver;
  }

  /** The client's session, once it has one. */
  get token() {
    return this.#session.token;
  }

  /**
   * Runs a method once, and resolves to its result or rejects with a CallError.
   * @template [Result=any]
   * @param {string} method
   * @param {readonly unknown[]} [params]
   * @param {CallOptions} [options]
   * @returns {Promise<Result>}
   */
  async call(method, params = [], options = {}) {
    return this.#prepare(method, params, options).wait(options);
  }

  /**
   * Is call, up to the moment when the server has stored the call.
   * @param {string} method
   * @param {readonly unknown[]} [params]
   * @param {CallOptions} [options]
   */
  async start(method, params = [], options = {}) {
    const pending = this.#prepare(method, params, options);
    await pending[accept](options);
    return pending;
  }

  /**
   * Returns a call that this client, in any process, has started.
   * @param {string} reference
   */
  resume(reference) {
    const call = new Call(this.#endpoint, checkReference(reference), this.#patience);
    return new Pending(call, this.#session, this.#receiver);
  }

  /**
   * @param {string} method
   * @param {readonly unknown[]} params
   * @param {PostOptions} options
   */
  #prepare(method, params, { reference, orderKey, notBefore }) {
    if (!Array.isArray(params)) throw new TypeError("a call's parameters are an array, and its options come after that");
    /** @type {Record<string, string>} */
    const headers = { "Content-Type": "application/json" };
    if (orderKey !== undefined) headers["Order-Key"] = orderKeyHeader(orderKey);
    if (notBefore !== undefined) headers["Not-Before"] = notBefore.toISOString();
    const body = JSON.stringify({ method, params: writeValue(params) });
    const call = new Call(this.#endpoint, reference, this.#patience);
    return new Pending(call, this.#session, this.#receiver, { body, headers });
  }
}
