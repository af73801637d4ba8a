// One call: what is known of it, and how each way of failing is reported.

import { NotRun, NotSent, StoppedWaiting, Unknown } from "./errors.js";
import { NoReply } from "./http.js";
import { Reply } from "./reply.js";

/** @import { Endpoint, HttpRequest } from "./http.js" */

// In milliseconds. A long poll is under the timeouts that proxies usually have.
const LONG_POLL = 25_000;
const USUAL_PATIENCE = 60_000;
/** setTimeout fires at once for more than this. */
const LONGEST_TIMER = 2 ** 31 - 1;

/**
 * A browser sends a POST again, unseen, if a connection that it had kept is reset. So a refusal that
 * depends on the moment, such as 503, may answer a second copy of a call whose first was accepted.
 */
const FETCH_MAY_RESEND = "document" in globalThis || "WorkerGlobalScope" in globalThis;

/** @param {string} reference */
export function checkReference(reference) {
  if (typeof reference === "string" && /^[!-~]{1,255}$/.test(reference)) return reference;
  throw new TypeError(`a Reference is a string of 1 to 255 visible ASCII characters, and ${JSON.stringify(reference)} is not`);
}

/** @param {Uint8Array} bytes */
export const toHex = (bytes) => Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");

/** The requests of one call, and the pauses between those that fail. */
export class Call {
  /** Whether the server may have the call. */
  sent = false;
  /** For how long the server is asked to hold a request. */
  wait = LONG_POLL;
  /** Aborts when the wait that is under way must end. */
  signal = new AbortController().signal;
  #endpoint;
  #chosen;
  #patience;
  #deadline = Infinity;
  #failures = 0;
  #failingSince = 0;
  /** @type {Reply | NoReply | undefined} */
  #lastFailure;

  /**
   * @param {Endpoint} endpoint
   * @param {string} [reference]
   * @param {number} [patience]
   */
  constructor(endpoint, reference, patience) {
    this.#endpoint = endpoint;
    this.#chosen = reference !== undefined;
    this.#patience = patience;
    this.reference = reference === undefined ? toHex(crypto.getRandomValues(new Uint8Array(16))) : checkReference(reference);
    /** Where the call was accepted, or else the endpoint. */
    this.url = endpoint.url;
  }

  /**
   * Starts the clock of one wait, and returns what stops it.
   * @param {{ timeout?: number, signal?: AbortSignal }} limits
   */
  begin({ timeout = Infinity, signal }) {
    const stop = new AbortController();
    const abort = () => stop.abort(signal?.reason);
    const onTimeout = () => stop.abort(new DOMException("the time is up", "TimeoutError"));
    const timer = timeout <= LONGEST_TIMER ? setTimeout(onTimeout, timeout) : undefined;
    signal?.addEventListener("abort", abort);
    if (signal?.aborted) abort();
    this.signal = stop.signal;
    this.#deadline = performance.now() + timeout;
    this.wait = LONG_POLL;
    this.noteSuccess();
    return () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
    };
  }

  noteSuccess() {
    this.#failures = 0;
    this.#lastFailure = undefined;
  }

  throwIfInterrupted() {
    if (!this.signal.aborted) return;
    const cause = this.signal.reason;
    const text = cause?.message ?? String(cause);
    if (!this.#lastFailure) throw this.#error(text, cause);
    throw Object.assign(this.#gaveUp(this.#lastFailure, `${text}; the last request failed: `), { cause });
  }

  /**
   * Makes one request. A GET is of the call's resource.
   * @param {Omit<HttpRequest, "url" | "signal">} request
   */
  async send(request) {
    const url = request.verb === "GET" ? this.#resource() : this.url;
    const began = performance.now();
    const result = await this.#endpoint.send({ ...request, url, signal: this.signal }).catch((error) => {
      if (error instanceof NoReply) return error;
      throw error;
    });
    if (result instanceof NoReply) {
      this.sent ||= result.sent;
      this.throwIfInterrupted();
      if (result.lasting) throw this.#gaveUp(result);
    } else {
      this.#endpoint.isSrgpd ||= Boolean(result.state) || result.isGatewayRefusal;
      const provesRefusal = result.isBelieved && result.status !== 500 && !(FETCH_MAY_RESEND && result.isTemporary);
      this.sent ||= Boolean(result.state) || !provesRefusal;
      if (result.state) return result;
    }
    const took = performance.now() - began;
    if (took > 1000 && took < this.wait) this.wait = took / 2; // something on the way will not wait that long
    return result;
  }

  #resource() {
    const url = new URL(this.url);
    url.pathname = `${url.pathname.replace(/\/$/, "")}/calls/${encodeURIComponent(this.reference)}`;
    return url.href;
  }

  /**
   * Returns the pause after a request that told nothing of the call. Throws if it is no use to ask again.
   * @param {Reply | NoReply} failure
   */
  pauseAfter(failure) {
    if (failure instanceof Reply) this.#throwIfFinal(failure);
    this.#failures++;
    this.#lastFailure = failure;
    if (this.#failures === 1) this.#failingSince = performance.now();
    const retryAfter = failure instanceof Reply ? failure.retryAfter : 0;
    if (this.#retryDeadline() - performance.now() <= retryAfter) throw this.#gaveUp(failure);
    // It is cut by up to a quarter, so that calls which failed together do not return together.
    const backoff = Math.min(10 * 2 ** (this.#failures - 1), 2000) * (1 - Math.random() / 4);
    return Math.max(backoff, retryAfter);
  }

  #retryDeadline() {
    if (this.#patience === undefined && this.#deadline < Infinity) return this.#deadline;
    return Math.min(this.#failingSince + (this.#patience ?? USUAL_PATIENCE), this.#deadline);
  }

  /** @param {Reply} reply */
  #throwIfFinal(reply) {
    // A proxy can give any status to its own timeout, or to a server that is restarting.
    const hasWorked = this.#endpoint.isSrgpd && reply.status !== 400;
    if (reply.isTemporary || (!reply.isBelieved && (hasWorked || !reply.quick))) return;
    const doubt = reply.isBelieved ? "" : "; that is not from srgpd, and says nothing of the call";
    const error = reply.knowsNoCall
      ? new Unknown(`the server does not know the call: ${reply.message}`)
      : this.#error(reply.message + doubt);
    throw Object.assign(error, { reference: this.reference, status: reply.status });
  }

  /** @param {Reply | NoReply} failure */
  #gaveUp(failure, preface = "") {
    const error = this.#error(preface + failure.message, failure instanceof NoReply ? failure.cause : undefined);
    return Object.assign(error, { unreachable: true, status: failure instanceof Reply ? failure.status : 0 });
  }

  /**
   * Says, of a call that has no answer, whether it can have run.
   * @param {string} text
   * @param {unknown} [cause]
   */
  #error(text, cause) {
    const { reference, sent } = this;
    const Kind = sent ? StoppedWaiting : this.#chosen ? NotSent : NotRun;
    const message = sent ? `stopped waiting for the call ${reference}, which may be under way: ${text}` : text;
    return Object.assign(new Kind(message, cause ? { cause } : {}), { reference });
  }
}
