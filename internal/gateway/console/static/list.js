// Keeps a list of calls up to date, newest first.

import { badge, batched, duration, fill, find, html, time } from "./dom.js";
import { ask, watch } from "./gateway.js";

/** @import { Call } from "./gateway.js" */

const PAGE = 100;

/** @param {Call} call */
const linkTo = (call) => `#${call.reference ? "calls" : "recent"}/${call.id}`;

/** @param {Call} call */
function cells(call) {
  const parked = call.callback?.state === "parked";
  const cause = call.state === "unknown" ? call.cause : parked && `callback: ${call.callback?.cause}`;
  return [
    time(call.accepted),
    badge(parked && call.state !== "unknown" ? "parked" : call.state),
    html("span", { class: "method" }, html("bdi", {}, call.method), html("span", { class: "quiet" }, ` ${call.endpoint}`), call.user && html("bdi", { class: "quiet" }, ` as ${call.user}`)),
    call.reference ? html("code", { class: "reference" }, call.reference) : html("span", { class: "reference quiet" }, "no Reference"),
    html("span", { class: "took quiet" }, call.started && call.finished && duration(Date.parse(call.finished) - Date.parse(call.started))),
    cause && html("span", { class: "cause quiet" }, cause),
  ];
}

export class CallList {
  /** @type {ReturnType<typeof watch>[]} */
  #sources = [];
  /** Rows are kept, so that the one in focus stays so. @type {Map<string, { row: HTMLElement, link: HTMLElement, call?: Call }>} */
  #rows = new Map();
  /** @type {(call: Call) => boolean} */
  #keep = () => true;
  #wanted = PAGE;
  #nextPage = "";
  #redraw = batched(() => this.#draw(), 100);
  #section;

  /** @param {string} section A selector. */
  constructor(section) {
    this.#section = section;
    find(`${section} .more`).addEventListener("click", () => {
      this.#wanted += PAGE;
      this.#readOlder();
    });
    addEventListener("hashchange", this.#redraw);
  }

  /**
   * @param {string[]} collections Only the first is read beyond its first page.
   * @param {(call: Call) => boolean} [keep]
   */
  follow(collections, keep = () => true) {
    this.#sources.forEach((source) => source.close());
    [this.#keep, this.#wanted, this.#nextPage] = [keep, PAGE, ""];
    this.#sources = collections.map((path) => watch(path));
    for (const source of this.#sources) {
      for (const event of ["ready", "child-added", "child-changed", "child-removed"]) source.on(event, this.#redraw);
    }
    this.#sources[0].on("ready", () => {
      this.#nextPage = this.#sources[0].initialRequest?.links.next ?? "";
      this.#readOlder();
    });
  }

  /** A search's page can be short or empty, with more to come. */
  async #readOlder() {
    const [source] = this.#sources;
    try {
      while (this.#nextPage && source.items.size < this.#wanted) {
        const response = await ask(this.#nextPage);
        const calls = /** @type {Call[]} */ (await response.json());
        if (source !== this.#sources[0]) return;
        for (const call of calls) source.items.set(call.id, source.items.get(call.id) ?? call);
        this.#nextPage = /<([^>]*)>; rel=next/.exec(response.headers.get("Link") ?? "")?.[1] ?? "";
        this.#redraw();
      }
    } catch (error) {
      console.error(error); // the button stays, to try again
    }
    this.#redraw();
  }

  /** Returns the calls to show, and forgets those that newer ones have pushed far out of sight. */
  #newest() {
    const byAge = (/** @type {Call} */ a, /** @type {Call} */ b) => Date.parse(b.accepted) - Date.parse(a.accepted);
    const calls = this.#sources.flatMap((source, i) => {
      const items = /** @type {Call[]} */ ([...source.items.values()]).sort(byAge);
      const forgotten = items.splice(this.#wanted + 10 * PAGE);
      forgotten.forEach((call) => source.items.delete(call.id));
      if (i === 0 && forgotten.length > 0) this.#nextPage = source.uri;
      return items;
    });
    return calls.filter(this.#keep).sort(byAge);
  }

  #draw() {
    const calls = this.#newest();
    find(`${this.#section} .more`).hidden = calls.length <= this.#wanted && !this.#nextPage;
    find(`${this.#section} .empty`).hidden = calls.length > 0 || Boolean(this.#nextPage) || !this.#sources[0].initialRequest;

    const shown = new Map(calls.slice(0, this.#wanted).map((call) => [linkTo(call), call]));
    for (const [href, { row, link, call }] of this.#rows) {
      // On a busy gateway, a row would be pushed out from under the keyboard.
      if (link === document.activeElement && call && shown.size >= this.#wanted && !shown.has(href)) shown.set(href, call);
      if (!shown.has(href) && this.#rows.delete(href)) row.remove();
    }
    const list = find(`${this.#section} .calls`);
    [...shown].forEach(([href, call], place) => {
      const link = this.#rows.get(href)?.link ?? html("a", { href });
      const { row, call: drawn } = this.#rows.get(href) ?? { row: html("li", {}, link) };
      if (drawn !== call) fill(link, ...cells(call));
      link.ariaCurrent = href === location.hash ? "true" : null;
      this.#rows.set(href, { row, link, call });
      if (list.children[place] !== row) list.insertBefore(row, list.children[place] ?? null);
    });
  }
}
