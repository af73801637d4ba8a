import { sleep } from "./sleep.js";

/** @import { Endpoint } from "./http.js" */
/** @import { Reply } from "./reply.js" */

export const NEW = "new";
/** For how many milliseconds calls wait for the first to bring a Token. */
const OPENING_TIME = 2000;

/** @param {string} header */
const parseToken = (header) => /^(?:v=)?"?([!#-~]{1,512})"?$/.exec(header.trim())?.[1] ?? "";

/** The Token that all of a client's calls share. */
export class Session {
  #endpoint;
  #token;
  #disabled;
  #pinned;
  /** The URL that gave the Token, which is a secret, and means nothing elsewhere. */
  #home = "";
  /** @type {object | undefined} */
  #opener;
  /** @type {Set<() => void>} */
  #waiting = new Set();

  /**
   * @param {Endpoint} endpoint
   * @param {string} [chosen] The user's Token, which is never replaced. The empty one means no session.
   */
  constructor(endpoint, chosen) {
    this.#endpoint = endpoint;
    this.#disabled = chosen === "";
    this.#token = parseToken(chosen ?? "");
    if (chosen && !this.#token) throw new TypeError("that is not a Token");
    this.#pinned = this.token !== undefined;
  }

  get token() {
    return this.#token === "" || this.#token === NEW ? undefined : this.#token;
  }

  /**
   * Returns whether this call is to open the session. Calls that each said "new" would each get their own.
   * @param {object} call
   * @param {AbortSignal} signal
   */
  async openOrWait(call, signal) {
    const end = performance.now() + OPENING_TIME;
    while (!this.token && !this.#disabled && !signal.aborted && performance.now() < end) {
      this.#opener ??= call;
      if (this.#opener === call) return true;
      await sleep(end - performance.now(), signal, this.#waiting);
    }
    return false;
  }

  /** @param {object} call */
  finishOpening(call) {
    if (this.#opener !== call) return;
    this.#opener = undefined;
    this.#waiting.forEach((wake) => wake());
  }

  /**
   * Returns what to send to a URL, if anything.
   * @param {string} url
   * @param {boolean} mayOpen
   */
  tokenFor(url, mayOpen) {
    // Another host is given one that it will refuse, and not the real one or none.
    if (this.#pinned) return this.#endpoint.sharesCredentials(url) ? this.#token : "withheld";
    if (this.token && this.#home === url) return this.#token;
    return mayOpen && !this.#disabled ? NEW : "";
  }

  /**
   * Keeps the Token that a reply brings, unless another call has brought one meanwhile.
   * @param {string} sent
   * @param {Reply} reply
   */
  learn(sent, reply) {
    const given = parseToken(reply.header("Token"));
    if (!sent || !given || this.#pinned || (this.token && this.#home === reply.url)) return;
    this.#token = given;
    this.#home = reply.url;
  }

  /**
   * Returns whether a refusal is for a Token that has died, and that may be replaced.
   * @param {string} sent
   * @param {Reply} reply
   */
  forgetIfDead(sent, reply) {
    if (reply.status !== 403 || reply.header("Token") !== NEW || !sent || sent === NEW || this.#pinned) return false;
    if (this.#token === sent) this.#token = "";
    return true;
  }
}
