// A client for the LiveResource protocol, for browsers and Node. It follows by
// long polls. Resources that share a multiplex link share one request, since a
// browser has few connections to a host.

const WAIT_SECONDS = 25;
const PLAIN_POLL_MS = 3000;
// The least time between two requests, so that a busy resource comes in batches.
const BREATH_MS = 50;
const MOST_IN_ONE_REQUEST = 40;
const MOST_PAGES_SEARCHED = 20;

/**
 * @typedef {object} Options
 * @property {string | URL} [uri] The resource.
 * @property {string | URL} [updates] A changes link to start from, with no first request.
 * @property {Record<string, string>} [headers] Sent with each request, such as Authorization.
 * @property {boolean} [allPages] Read all of a collection, and not only its first page.
 */

/**
 * An answer about one resource, however it came.
 * @typedef {{ code: number, header: (name: string) => string | null | undefined, body: any, error?: string }} Answer
 */

/**
 * @param {string | null | undefined} header A Link header.
 * @param {string} base
 * @returns {Record<string, string>} Its URLs by relation, less any of another origin.
 */
function parseLinks(header, base) {
  /** @type {Record<string, string>} */
  const links = Object.create(null);
  for (const [, target, parameters] of (header ?? "").matchAll(/<([^>]*)>([^<]*)/g)) {
    const [, quoted, bare] = /;\s*rel\s*=\s*(?:"([^"]*)"|([^\s;,]+))/i.exec(parameters) ?? [];
    const url = new URL(target, base);
    for (const relation of (quoted ?? bare ?? "").split(/\s+/)) {
      if (relation && url.origin === new URL(base).origin) links[relation] = url.href;
    }
  }
  return links;
}

/**
 * @param {number} ms
 * @param {AbortSignal} signal
 * @returns {Promise<void>}
 */
function sleep(ms, signal) {
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, signal.aborted ? 0 : ms);
    signal.addEventListener("abort", wake);
  });
}

/** @param {number} failures */
const backoff = (failures) => Math.min(100 * 2 ** failures, 5000) * (0.75 + Math.random() / 4);

/** @param {number} code */
const isPassing = (code) => code >= 500 || code === 429 || code === 408;

/**
 * @param {string} url
 * @param {Record<string, string>} headers
 * @param {AbortSignal} signal
 * @returns {Promise<Answer & { response: Response }>}
 */
async function ask(url, headers, signal) {
  const response = await fetch(url, {
    headers: { Accept: "application/json", ...headers },
    signal: AbortSignal.any([signal, AbortSignal.timeout(4 * WAIT_SECONDS * 1000)]),
    cache: "no-store",
  });
  const text = await response.text();
  const header = (/** @type {string} */ name) => response.headers.get(name);
  return { response, code: response.status, header, body: response.ok ? JSON.parse(text) : null, error: text.trim() };
}

/** One long poll for several resources. */
class Multiplex {
  /** @type {Map<string, Multiplex[]>} */
  static #all = new Map();

  /** @type {Map<{ uri: string, tag: string }, (answer: Answer | Error) => void>} */
  #waiting = new Map();
  #request = new AbortController();
  #scheduled = false;

  /**
   * @param {string} url
   * @param {Record<string, string>} headers
   */
  constructor(url, headers) {
    this.url = url;
    this.headers = headers;
  }

  /**
   * @param {string} url
   * @param {Record<string, string>} headers
   */
  static withRoom(url, headers) {
    const key = JSON.stringify([url, headers]);
    const groups = Multiplex.#all.get(key) ?? [];
    Multiplex.#all.set(key, groups);
    if (!groups.some((group) => group.#waiting.size < MOST_IN_ONE_REQUEST)) groups.push(new Multiplex(url, headers));
    return /** @type {Multiplex} */ (groups.find((group) => group.#waiting.size < MOST_IN_ONE_REQUEST));
  }

  /**
   * Resolves when the resource has news.
   * @param {string} url
   * @param {string} tag
   * @param {AbortSignal} signal
   * @returns {Promise<Answer>}
   */
  wait(url, tag, signal) {
    const { pathname, search } = new URL(url);
    const wanted = { uri: pathname + search, tag };
    return new Promise((resolve, reject) => {
      const leave = () => settle(new Error("closed"));
      /** @param {Answer | Error} answer */
      const settle = (answer) => {
        this.#waiting.delete(wanted);
        signal.removeEventListener("abort", leave);
        this.#restart();
        if (answer instanceof Error) reject(answer);
        else resolve(answer);
      };
      signal.addEventListener("abort", leave);
      this.#waiting.set(wanted, settle);
      this.#restart();
    });
  }

  #restart() {
    this.#request.abort();
    if (this.#scheduled) return;
    this.#scheduled = true;
    setTimeout(() => this.#poll(), BREATH_MS);
  }

  async #poll() {
    this.#scheduled = false;
    const asked = [...this.#waiting];
    if (asked.length === 0) return;
    const { signal } = (this.#request = new AbortController());
    const url = new URL(this.url);
    for (const [{ uri, tag }] of asked) {
      url.searchParams.append("u", uri);
      if (tag) url.searchParams.append("inm", tag);
    }
    try {
      const whole = await ask(url.href, { ...this.headers, Wait: String(WAIT_SECONDS) }, signal);
      for (const [{ uri }, settle] of asked) {
        const part = whole.body?.[uri];
        if (whole.code !== 200) settle(whole.code === 404 ? new Error(whole.error) : whole);
        else if (part) settle({ ...part, header: (/** @type {string} */ name) => part.headers?.[name] });
      }
      this.#restart();
    } catch (error) {
      if (!signal.aborted) asked.forEach(([, settle]) => settle(/** @type {Error} */ (error)));
    }
  }
}

/**
 * A copy of a resource that keeps itself up to date.
 *
 * Its events are `value(data)` and `removed()` for an object; `child-added(item)`,
 * `child-changed(item)` and `child-removed(id)` for a collection; `ready({more})` after the
 * first reading; `stale(cause)` and `fresh()`; and `error({code, message})` when it is
 * refused, which ends it.
 */
export class LiveResource {
  /** The object's value, or undefined. @type {any} */
  value;
  /** The collection's items, by id. @type {Map<string, any>} */
  items = new Map();
  /** Whether the collection had more pages than were read. The option `allPages` reads them. */
  more = false;
  /** Why the copy may be behind, or "". */
  stale = "";
  /** @type {{ status: number, responseHeaders: Record<string, string>, links: Record<string, string> } | undefined} */
  initialRequest;

  /** @type {Map<string, Set<(argument?: any) => void>>} */
  #handlers = new Map();
  /** @type {Record<string, string> | undefined} */
  #links;
  #tag = "";
  #headers;
  #allPages;
  #closed = new AbortController();

  /**
   * @param {string | URL | Options} target
   * @param {Options} [more]
   */
  constructor(target, more = {}) {
    const options = typeof target === "string" || target instanceof URL ? { ...more, uri: target } : target;
    const url = new URL(options.uri ?? options.updates ?? "", globalThis.location?.href);
    this.#headers = options.headers ?? {};
    this.#allPages = Boolean(options.allPages);
    if (options.updates) {
      const updates = new URL(options.updates, url).href;
      this.#links = { changes: updates, "changes-wait": updates };
      if (!options.uri) url.searchParams.delete("after");
    }
    this.uri = url.href;
    this.#follow();
  }

  /**
   * @param {string} name
   * @param {(argument?: any) => void} handler
   */
  on(name, handler) {
    this.#handlers.set(name, (this.#handlers.get(name) ?? new Set()).add(handler));
    return this;
  }

  /**
   * @param {string} name
   * @param {(argument?: any) => void} handler
   */
  off(name, handler) {
    this.#handlers.get(name)?.delete(handler);
    return this;
  }

  close() {
    this.#closed.abort();
  }

  /**
   * @param {string} name
   * @param {any} [argument]
   */
  #emit(name, argument) {
    for (const handler of this.#handlers.get(name) ?? []) {
      try {
        if (!this.#closed.signal.aborted) handler(argument);
      } catch (error) {
        console.error(error); // a handler's fault must not lose the changes that follow
      }
    }
  }

  /** @param {string} cause */
  #setStale(cause) {
    const was = this.stale;
    this.stale = cause;
    if (Boolean(was) !== Boolean(cause)) this.#emit(cause ? "stale" : "fresh", cause);
  }

  async #follow() {
    const { signal } = this.#closed;
    for (let failures = 0; !signal.aborted; ) {
      try {
        const answer = await (this.#links ? this.#next(this.#links, failures > 0) : this.#read());
        if (isPassing(answer.code)) throw new Error(answer.error || `HTTP ${answer.code}`);
        if (answer.code >= 400 && !this.#accepts404(answer)) {
          this.#emit("error", { code: answer.code, message: answer.error });
          return this.close();
        }
        this.#take(answer);
        failures = 0;
      } catch (error) {
        this.#setStale(/** @type {Error} */ (error).message);
        await sleep(backoff(failures++), signal);
      }
    }
  }

  /**
   * A 404 is a deleted object, or a checkpoint that is too old, unless it is the first answer and has no links.
   * @param {Answer} answer
   */
  #accepts404(answer) {
    return answer.code === 404 && Boolean(this.#links || this.initialRequest || answer.header("Link"));
  }

  /** On starting over, it looks on later pages for items that have left the first. */
  async #read() {
    const first = await ask(this.uri, this.#headers, this.#closed.signal);
    if (!Array.isArray(first.body)) return first;
    this.more = !this.#allPages && Boolean(parseLinks(first.header("Link"), this.uri).next);
    const missing = new Set(this.items.keys());
    for (let page = first, n = 1; ; n++) {
      const found = page.body.filter((/** @type {any} */ item) => missing.delete(String(item.id)) || this.#allPages);
      if (page !== first) first.body.push(...found);
      const { next } = parseLinks(page.header("Link"), this.uri);
      const searching = missing.size > 0 && n < MOST_PAGES_SEARCHED;
      if (!next || !(searching || this.#allPages)) return first;
      page = await ask(next, this.#headers, this.#closed.signal);
      if (!page.body) throw new Error(page.error || `HTTP ${page.code}`); // and the reading starts again
    }
  }

  /**
   * @param {Record<string, string>} links
   * @param {boolean} atOnce After a failure, to learn without a wait that the server is back.
   */
  async #next(links, atOnce) {
    const { signal } = this.#closed;
    const waitable = links["changes-wait"] ?? links["value-wait"];
    if (waitable && links["multiplex-wait"] && !atOnce) {
      return Multiplex.withRoom(links["multiplex-wait"], this.#headers).wait(waitable, this.#tag, signal);
    }
    await sleep(waitable ? BREATH_MS : PLAIN_POLL_MS, signal);
    const headers = { ...this.#headers, Wait: String(atOnce ? 0 : WAIT_SECONDS), ...(this.#tag && { "If-None-Match": this.#tag }) };
    return ask(waitable ?? links.changes ?? this.uri, headers, signal);
  }

  /** @param {Answer & { response?: Response }} answer */
  #take(answer) {
    const whole = !this.#links;
    const links = parseLinks(answer.header("Link"), answer.response?.url || this.uri);
    // A multiplexed answer has only the changes link, which is also the one to wait on.
    if (links.changes && this.#links?.["changes-wait"]) links["changes-wait"] ??= links.changes;
    this.#links = { ...this.#links, ...links };
    const first = whole && !this.initialRequest;
    if (first) this.initialRequest = { status: answer.code, responseHeaders: Object.fromEntries(answer.response?.headers ?? []), links };

    if (!(this.#links.changes ?? this.#links["changes-wait"])) {
      if (answer.code !== 304) this.#takeValue(answer);
    } else if (answer.code === 404) {
      this.#links = undefined;
      return;
    } else {
      this.#takeItems(answer.body, whole);
    }
    this.#setStale(answer.header("Stale") ?? "");
    if (first) this.#emit("ready", { more: this.more });
  }

  /** @param {Answer} answer */
  #takeValue(answer) {
    const was = this.value;
    this.#tag = answer.header("ETag") ?? "";
    this.value = answer.code === 404 ? undefined : answer.body;
    if (!this.#tag) this.#links = {}; // with nothing to wait on, it is polled for
    if (JSON.stringify(was) !== JSON.stringify(this.value)) this.#emit(answer.code === 404 ? "removed" : "value", this.value);
  }

  /**
   * @param {any[]} items
   * @param {boolean} whole Whether an item that is not among them is gone.
   */
  #takeItems(items, whole) {
    const missing = new Set(whole ? this.items.keys() : []);
    for (const item of items) {
      const id = String(item.id);
      const was = this.items.get(id);
      if (item.deleted === true) {
        missing.add(id);
      } else {
        missing.delete(id);
        this.items.set(id, item);
        if (JSON.stringify(was) !== JSON.stringify(item)) this.#emit(was ? "child-changed" : "child-added", item);
      }
    }
    for (const id of missing) {
      if (this.items.delete(id)) this.#emit("child-removed", id);
    }
  }
}

export default LiveResource;
