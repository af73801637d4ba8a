// The loop that takes a call from its POST to its answer.

import { parseObject, resultOf } from "./answer.js";
import { NoReply } from "./http.js";
import { awaitCallback } from "./receiver.js";
import { NEW } from "./session.js";
import { sleep } from "./sleep.js";

/** @import { Answer } from "./answer.js" */
/** @import { Call } from "./call.js" */
/** @import { Receiver } from "./receiver.js" */
/** @import { Reply } from "./reply.js" */
/** @import { Session } from "./session.js" */

// In milliseconds. A POST's wait is short, so that the client soon knows that the call is accepted.
const POST_WAIT = 2000;
/** How long after it was expected a callback counts as late. */
const CALLBACK_GRACE = 5000;

/**
 * @typedef {object} WaitOptions
 * @property {number} [timeout] How many milliseconds to wait. The call goes on at the server after that.
 * @property {AbortSignal} [signal] Ends the wait, and not the call.
 * @property {(doing: string) => void} [onProgress] Is told, about once a second, what an unfinished call is doing.
 */

/**
 * A call's body, and the headers that go only with it.
 * @typedef {{ body: string, headers: Record<string, string> }} Post
 */

/** The key of the method by which a client has a call accepted. */
export const accept = Symbol("accept");

/** A call whose answer has not been collected. It takes one wait at a time; others can resume their own. */
export class Pending {
  #call;
  #session;
  #receiver;
  #post;
  #accepted;
  /** @type {Answer | undefined} */
  #answer;
  /** @type {WaitOptions["onProgress"]} */
  #onProgress;
  /** Once the call is accepted, these ask about it. The first that gets through any proxy is kept to. */
  #verbs = ["POLL"];
  #blocked = 0;
  /** The version of the call's resource, so that a GET can wait for the next. */
  #etag = "";
  #progress = "";
  #sentToken = "";
  #renewedToken = false;
  #wantsCallback;
  #callbackID = "";
  #noCallback = "the server has not been asked";

  /**
   * Only a client makes one.
   * @param {Call} call
   * @param {Session} session
   * @param {Receiver} [receiver]
   * @param {Post} [post] A resumed call has none.
   */
  constructor(call, session, receiver, post) {
    this.#call = call;
    this.#session = session;
    this.#receiver = receiver;
    this.#post = post;
    this.#accepted = !post;
    this.#wantsCallback = Boolean(receiver);
    call.sent = !post;
    // fetch resolves these two away in a path, however they are escaped.
    if (![".", ".."].includes(call.reference)) this.#verbs.push("GET");
    if (post) this.#verbs.push("POST");
  }

  /** The call's name, which is all that Client.resume needs. */
  get reference() {
    return this.#call.reference;
  }

  /** Why the client's receiver will not be sent the answer, or undefined if the server has promised that. */
  get noCallback() {
    if (this.#answer) return "the call has been answered already";
    return this.#callbackID ? undefined : this.#noCallback;
  }

  /**
   * Resolves as Client.call does. After StoppedWaiting, it can be called again.
   * @template [Result=any]
   * @param {WaitOptions} [options]
   * @returns {Promise<Result>}
   */
  async wait(options = {}) {
    await this.#requestUntil(options, true);
    return resultOf(/** @type {Answer} */ (this.#answer));
  }

  /** @param {WaitOptions} options */
  [accept](options) {
    return this.#requestUntil(options, false);
  }

  /**
   * Makes requests until the call has been answered, or else only accepted.
   * @param {WaitOptions} options
   * @param {boolean} answered
   */
  async #requestUntil(options, answered) {
    const end = this.#call.begin(options);
    this.#onProgress = options.onProgress;
    if (!answered) this.#call.wait = 0;
    else if (options.onProgress) this.#call.wait = 1000;
    let pause = 0;
    try {
      while (!this.#answer && (answered || !this.#accepted)) {
        if (pause > 0) await this.#sleep(pause);
        if (!this.#answer) pause = await this.#step();
      }
    } finally {
      end();
      this.#session.finishOpening(this);
    }
  }

  /**
   * Ends early if a promised callback comes.
   * @param {number} pause
   */
  async #sleep(pause) {
    if (this.#receiver && this.#callbackID) {
      this.#answer = await this.#receiver[awaitCallback](this.#callbackID, pause, this.#call.signal);
    } else {
      await sleep(pause, this.#call.signal);
    }
  }

  /** Makes one request, and returns the pause before the next. */
  async #step() {
    const verb = this.#accepted ? this.#verbs[this.#blocked] : "POST";
    const wait = await this.#chooseWait();
    this.#call.throwIfInterrupted();
    const body = verb === "POST" ? this.#post?.body : undefined;
    const reply = await this.#call.send({ verb, body, wait, headersFor: (url) => this.#headers(verb, url, wait) });
    if (reply instanceof NoReply) {
      // A page cannot tell a proxy's refusal, which has no CORS headers, from a lost connection.
      if (this.#accepted && "location" in globalThis) this.#tryNextVerb();
      return this.#retry(reply);
    }
    if (reply.state && [200, 202, 304].includes(reply.status)) {
      this.#call.noteSuccess();
      return verb === "GET" ? this.#readResource(reply, wait) : this.#readReply(reply, wait);
    }
    if (!this.#renewedToken && this.#session.forgetIfDead(this.#sentToken, reply)) {
      this.#renewedToken = true;
      return 0;
    }
    if (this.#accepted && reply.isBlocked && this.#tryNextVerb()) return 0;
    return this.#retry(reply);
  }

  /** Returns false once all have been tried, and starts over. */
  #tryNextVerb() {
    this.#blocked = (this.#blocked + 1) % this.#verbs.length;
    return this.#blocked > 0;
  }

  /** @param {Reply | NoReply} failure */
  #retry(failure) {
    const pause = this.#call.pauseAfter(failure);
    if (pause > 500) this.#onProgress?.(`retrying: ${failure.message}`);
    return pause;
  }

  async #chooseWait() {
    if (this.#callbackID) return 0; // the wait for the callback comes between requests
    if (!this.#accepted && (await this.#session.openOrWait(this, this.#call.signal))) return 0; // others need the Token
    return !this.#accepted || this.#wantsCallback ? Math.min(this.#call.wait, POST_WAIT) : this.#call.wait;
  }

  /**
   * @param {string} verb
   * @param {string} url
   * @param {number} wait
   */
  #headers(verb, url, wait) {
    /** @type {Record<string, string>} */
    const headers = { Reference: this.reference, Wait: (wait / 1000).toFixed(3), Accept: "application/json" };
    if (verb === "POST") Object.assign(headers, this.#post?.headers);
    if (verb === "GET" && this.#etag) headers["If-None-Match"] = this.#etag;
    if (this.#receiver && this.#wantsCallback) headers.Notify = this.#receiver.url;
    this.#sentToken = this.#session.tokenFor(url, !this.#accepted);
    if (this.#sentToken) headers.Token = this.#sentToken === NEW ? NEW : `v="${this.#sentToken}"`;
    return headers;
  }

  /**
   * Takes in the 200 or the 202 of a POST or a POLL.
   * @param {Reply} reply
   * @param {number} wait
   */
  #readReply(reply, wait) {
    this.#accepted = true;
    this.#call.url = reply.url;
    this.#session.learn(this.#sentToken, reply);
    this.#session.finishOpening(this);
    const message = parseObject(reply.body);
    if (reply.status === 200) {
      this.#answer = { reference: this.reference, state: reply.state, message };
      return 0;
    }
    this.#progress = reply.header("Progress");
    this.#callbackID = reply.header("Notify-Id");
    this.#noCallback = message?.no_callback ?? "the server promised no callback";
    return this.#pauseWhileUnfinished(reply, wait);
  }

  /**
   * Takes in the call's resource. Its state is in a header, and holds even if its body cannot be read.
   * @param {Reply} reply
   * @param {number} wait
   */
  #readResource(reply, wait) {
    const resource = parseObject(reply.body);
    if (reply.state !== "queued" && reply.state !== "running") {
      this.#answer = { reference: this.reference, state: reply.state, message: resource?.result };
      return 0;
    }
    if (reply.status === 200) {
      this.#etag = reply.header("ETag");
      this.#progress = resource?.progress ? `${reply.state}: ${resource.progress}` : reply.state;
    }
    return this.#pauseWhileUnfinished(reply, wait);
  }

  /**
   * @param {Reply} reply
   * @param {number} wait
   */
  #pauseWhileUnfinished(reply, wait) {
    this.#wantsCallback = Boolean(this.#callbackID);
    this.#onProgress?.(this.#progress);
    const retryAfter = reply.retryAfter || 1000;
    if (this.#callbackID) return this.#onProgress ? 1000 : retryAfter + CALLBACK_GRACE;
    const wasHeld = reply.took >= wait / 2;
    return wasHeld ? 0 : retryAfter; // long polls pace themselves
  }
}
