// Makes HTTP requests. It follows redirects itself, since fetch would turn a POST into a GET.

import { Reply } from "./reply.js";
import { toBase64 } from "./values.js";

const MOST_REDIRECTS = 10;
/** For how many milliseconds a server may be silent, beyond what it was asked to wait. */
const SILENCE = 30_000;
/** In bytes a millisecond. It sets the extra time that a large request is given. */
const SLOWEST_UPLOAD = 32;
const OWN_HEADERS = ["Reference", "Idempotency-Key", "Token", "Wait", "Notify", "Not-Before", "Order-Key"];
/** Node's codes for a host that does not exist, and for a certificate that is not trusted. */
const LASTING = /^(ENOTFOUND|ERR_TLS_CERT_ALTNAME_INVALID|CERT_\w+|UNABLE_TO_(GET|VERIFY)_\w+|\w*SELF_SIGNED_CERT\w*)$/;

/**
 * @typedef {object} HttpRequest
 * @property {string} verb
 * @property {string} url
 * @property {(url: string) => Record<string, string>} headersFor
 * @property {string} [body]
 * @property {number} wait For how many milliseconds the server is asked to hold it.
 * @property {AbortSignal} signal
 */

/** A request ended with no status. */
export class NoReply extends Error {
  /**
   * @param {string} message
   * @param {{ sent: boolean, lasting?: boolean, cause?: unknown }} facts Whether a server may have got the
   *     request, and whether another try would end in the same way.
   */
  constructor(message, { sent, lasting = false, cause }) {
    super(message, { cause });
    this.sent = sent;
    this.lasting = lasting;
  }
}

/**
 * Whether the cause of a failed fetch shows that no connection was made. A browser gives no cause.
 * @param {any} cause
 * @returns {boolean}
 */
function neverConnected(cause) {
  if (cause instanceof AggregateError) return cause.errors.length > 0 && cause.errors.every(neverConnected);
  return ["connect", "getaddrinfo"].includes(cause?.syscall) || cause?.code === "UND_ERR_CONNECT_TIMEOUT";
}

/** @param {any} error */
function noReplyFor(error) {
  const lasting = LASTING.test(error?.cause?.code ?? "");
  const message = error?.cause?.message || error?.cause?.code || error?.message || String(error);
  return new NoReply(message, { sent: !lasting && !neverConnected(error?.cause), lasting, cause: error });
}

/**
 * @param {string | URL} text
 * @param {string} [base]
 */
function parseURL(text, base) {
  try {
    const url = new URL(text, base);
    url.hash = "";
    return ["http:", "https:"].includes(url.protocol) ? url : undefined;
  } catch {
    return undefined; // its error quotes the URL, which may hold a password
  }
}

/** @param {string} url */
const withTLS = (url) => url.replace(/^http:/, "https:");

/** @param {Reply} reply */
function redirectTarget(reply) {
  const location = reply.header("Location");
  const target = location ? parseURL(location, reply.url) : undefined;
  if (!reply.isGatewayRefusal && !reply.quick && target?.href !== withTLS(reply.url)) {
    // The call might run a second time at the new place.
    throw new NoReply(`a slow redirect may be a proxy's error page: ${reply.message}`, { sent: true });
  }
  if (!target || (target.protocol === "http:" && reply.url.startsWith("https:"))) {
    throw new NoReply("a redirect has no Location that is as secure", { sent: false, lasting: true });
  }
  return target.href;
}

/**
 * @param {Response} response
 * @param {() => void} onPiece
 */
async function readText(response, onPiece) {
  const reader = response.body?.getReader();
  const decoder = new TextDecoder();
  let text = "";
  for (;;) {
    onPiece();
    const piece = await reader?.read();
    if (!piece || piece.done) return text + decoder.decode();
    text += decoder.decode(piece.value, { stream: true });
  }
}

/** Where requests go, and with what credentials. */
export class Endpoint {
  /** Whether a reply has shown that srgpd is there. */
  isSrgpd = false;
  #private = new Headers();
  #fetch;

  /**
   * @param {string | URL} address In a page, it may be relative.
   * @param {{ key?: string, headers?: Record<string, string>, fetch?: typeof fetch }} options
   */
  constructor(address, options) {
    const url = parseURL(address, globalThis.location?.href);
    if (!url) throw new TypeError("an endpoint is a URL such as http://127.0.0.1:8642/demo");
    const headers = { ...options.headers };
    if (url.username || url.password) {
      const credentials = `${decodeURIComponent(url.username)}:${decodeURIComponent(url.password)}`;
      this.#private.set("Authorization", `Basic ${toBase64(new TextEncoder().encode(credentials))}`);
    }
    if (options.key !== undefined) headers.Authorization = `Bearer ${options.key.trim()}`;
    for (const [name, value] of Object.entries(headers)) {
      if (!/^[\t -~]*$/.test(value)) throw new TypeError(`the ${name} header is not one line of ASCII text`);
      this.#private.set(name, value);
    }
    const own = OWN_HEADERS.find((name) => this.#private.has(name));
    if (own) throw new TypeError(`the ${own} header is the client's own to send: use the option for it`);
    url.username = "";
    url.password = "";
    this.url = url.href;
    this.#fetch = options.fetch;
  }

  /**
   * Whether a URL is at the endpoint's origin, or at that origin with TLS.
   * @param {string} url
   */
  sharesCredentials(url) {
    const { origin } = new URL(this.url);
    return [origin, withTLS(origin)].includes(new URL(url).origin);
  }

  /**
   * Makes a request, and follows redirects with the same verb and body. Throws NoReply.
   * @param {HttpRequest} request
   */
  async send(request) {
    let url = request.url;
    for (let redirects = 0; redirects <= MOST_REDIRECTS; redirects++) {
      const reply = await this.#exchange(request, url);
      if (reply.status === 0) {
        throw new NoReply("the server redirects, and a browser does not show where", { sent: true, lasting: true });
      }
      if (![301, 307, 308].includes(reply.status)) return reply;
      url = redirectTarget(reply);
    }
    throw new NoReply(`there have been ${MOST_REDIRECTS} redirects`, { sent: false, lasting: true });
  }

  /**
   * @param {HttpRequest} request
   * @param {string} url
   */
  async #exchange({ verb, headersFor, body, wait, signal }, url) {
    const trusted = this.sharesCredentials(url);
    const headers = new Headers(headersFor(url));
    if (trusted) this.#private.forEach((value, name) => headers.set(name, value));
    const send = (trusted && this.#fetch) || fetch; // the user's own might add credentials

    const stop = new AbortController();
    const abort = () => stop.abort(signal.reason);
    const onSilence = () => stop.abort(new Error("the server stopped answering"));
    let silence = setTimeout(onSilence, (body?.length ?? 0) / SLOWEST_UPLOAD + wait + SILENCE);
    signal.addEventListener("abort", abort);
    if (signal.aborted) abort();
    const began = performance.now();
    try {
      const response = await send(url, { method: verb, headers, body, redirect: "manual", signal: stop.signal });
      const text = await readText(response, () => {
        clearTimeout(silence);
        silence = setTimeout(onSilence, SILENCE);
      });
      return new Reply(url, response, text, performance.now() - began);
    } catch (error) {
      throw noReplyFor(error);
    } finally {
      clearTimeout(silence);
      signal.removeEventListener("abort", abort);
    }
  }
}
