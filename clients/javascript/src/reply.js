/** A refusal that takes longer than this many milliseconds may be a proxy's timeout, after the call has run. */
const REFUSAL_TIME = 500;
const LONGEST_PAUSE = 3_600_000;

/** What came back for a request, from srgpd or from a proxy before it. */
export class Reply {
  /**
   * @param {string} url
   * @param {Response} response
   * @param {string} body
   * @param {number} took In milliseconds.
   */
  constructor(url, response, body, took) {
    this.url = url;
    this.status = response.status;
    this.headers = response.headers;
    this.body = body;
    this.took = took;
    /** The call's state, which only srgpd sends. */
    this.state = this.header("Call-State");
    this.quick = took < REFUSAL_TIME;
  }

  /** @param {string} name */
  header(name) {
    return this.headers.get(name) ?? "";
  }

  get knowsNoCall() {
    return [400, 404].includes(this.status) && this.body.includes("knows no call with this Reference");
  }

  /** Whether srgpd chose the status. Its mark repeats the status, since a proxy may change that. */
  get isGatewayRefusal() {
    return this.header("Srgp-Refusal") === String(this.status) || this.knowsNoCall;
  }

  /** Whether a refusal means what its status says. A few statuses do from anyone, if they come at once. */
  get isBelieved() {
    return this.isGatewayRefusal || (this.quick && [401, 403, 407, 413, 429].includes(this.status));
  }

  get isTemporary() {
    return [408, 429].includes(this.status) || (this.status >= 500 && ![501, 505].includes(this.status));
  }

  /** Whether a proxy seems to have kept a POLL or a GET from srgpd. */
  get isBlocked() {
    return [200, 302, 303, 400, 403, 404, 405, 501].includes(this.status) && !this.state && !this.isGatewayRefusal;
  }

  /** The pause that the reply asks for, in milliseconds, or 0. */
  get retryAfter() {
    const text = this.header("Retry-After");
    const pause = /^\d+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - Date.now();
    return Math.min(Math.max(pause || 0, 0), LONGEST_PAUSE);
  }

  get message() {
    const text = this.body.slice(0, 1000).replace(/<\/?(html|head|title|body|center|h1|hr|p)>/g, " ");
    return `HTTP ${this.status}: ${text.trim().replace(/\s+/g, " ")}`.replace(/: $/, "");
  }
}
