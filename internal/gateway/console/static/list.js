// Keeps a list of calls up to date, newest first, and acts on those that are selected.

import { ActionForm } from "./actions.js";
import { badge, batched, fill, find, html, time } from "./dom.js";
import { ask, causeOf, watch } from "./gateway.js";
import { compareTimes, stateBadge, took } from "./story.js";

/** @import { Call } from "./gateway.js" */
/** @typedef {{ item: HTMLElement, box: HTMLInputElement, link: HTMLElement, call?: Call }} Row */

/**
 * @typedef {object} Search
 * @property {(call: Call) => boolean} [keep]
 * @property {string} [first] A Reference, whose calls come before all others.
 * @property {boolean} [whole] Whether to read every page, so as to count the calls.
 */

const PAGE = 100;

/** While a mouse is over any list, no list's rows move: a list that grew would push down the one below it. */
let pointedAt = false;

/** @param {Call} call */
export const linkTo = (call) => `#${call.reference ? "calls" : "recent"}/${call.id}`;

/** @type {(a: Call, b: Call) => number} */
const byAge = (a, b) => compareTimes(b.accepted, a.accepted) || a.id.localeCompare(b.id);

/** @param {Call} call */
function cells(call) {
  const parked = call.callback?.state === "parked" && call.state !== "unknown";
  const troubled = call.verifying || ["unknown", "undelivered"].includes(call.state);
  const cause = parked ? `callback: ${call.callback?.cause}` : troubled && call.cause;
  const who = [call.endpoint, call.client && `by ${call.client}`, call.user && `as ${call.user}`];
  return [
    time(call.accepted),
    parked ? badge("parked") : stateBadge(call),
    html("span", { class: "method" }, html("bdi", {}, call.method), ...who.flatMap((text) => (text ? [" ", html("bdi", { class: "quiet" }, text)] : []))),
    call.reference ? html("code", { class: "reference" }, call.reference) : html("span", { class: "reference quiet" }, "no Reference"),
    html("span", { class: "took quiet" }, took(call)),
    cause && html("span", { class: "cause quiet" }, cause),
  ];
}

/** It sends a "change" event when its calls may have changed. */
export class CallList extends EventTarget {
  /** @type {ReturnType<typeof watch>[]} */
  #sources = [];
  /** @type {Search} */
  #search = {};
  /** All that match and have been read, in order. @type {Call[]} */
  #calls = [];
  /** By link. Rows are kept, so that the one in focus stays so. @type {Map<string, Row>} */
  #rows = new Map();
  /** Links. @type {Set<string>} */
  #selected = new Set();
  #wanted = PAGE;
  #nextPage = "";
  #trouble = "";
  /** Rows that the operator has asked for are drawn even under the pointer. */
  #asked = false;
  #redraw = batched(() => this.#draw(), 100);
  #form = new ActionForm((call) => this.#select([linkTo(call)], false));
  #section;

  /** @param {string} section A selector. */
  constructor(section) {
    super();
    this.#section = section;
    this.#part(".bulk").append(this.#form.element);
    this.#form.offer([]);
    this.#part(".more").addEventListener("click", () => {
      this.#wanted += PAGE;
      this.#readOlder();
    });
    const all = /** @type {HTMLInputElement} */ (this.#part(".all input"));
    all.addEventListener("change", () => this.#select(this.#selectable().map(linkTo), all.checked));
    this.#part(".calls").addEventListener("pointerenter", (event) => (pointedAt = event.pointerType === "mouse"));
    for (const list of document.querySelectorAll(".calls")) {
      list.addEventListener("pointerleave", () => {
        pointedAt = false;
        this.#redraw();
      });
    }
    addEventListener("hashchange", this.#redraw);
  }

  /** @param {string} selector */
  #part(selector) {
    return find(`${this.#section} ${selector}`);
  }

  /**
   * @param {string[]} collections Only the first is read beyond its first page.
   * @param {Search} search
   */
  follow(collections, search) {
    this.#sources.forEach((source) => source.close());
    this.#search = search;
    this.#wanted = PAGE;
    this.#nextPage = "";
    this.#trouble = "";
    this.#selected.clear();
    this.#rows.clear();
    fill(this.#part(".calls"));

    this.#sources = collections.map((path) => watch(path, { allPages: search.whole }));
    for (const source of this.#sources) {
      for (const event of ["ready", "child-added", "child-changed", "child-removed"]) source.on(event, this.#redraw);
      source.on("error", ({ message }) => {
        this.#trouble = message;
        this.#redraw();
      });
    }
    const [stored] = this.#sources;
    stored.on("ready", () => {
      this.#nextPage = stored.more ? (stored.initialRequest?.links.next ?? "") : "";
      this.#readOlder();
    });
    this.#draw();
  }

  /**
   * Returns the other calls, starting with the one that follows a call, whether or not that is still listed.
   * @param {Call} [call]
   */
  from(call) {
    if (!call) return this.#calls;
    return [...this.#calls.filter((other) => byAge(other, call) > 0), ...this.#calls.filter((other) => byAge(other, call) < 0)];
  }

  /** A search's page can be short or empty, with more to come. */
  async #readOlder() {
    const [source] = this.#sources;
    this.#trouble = "";
    try {
      while (this.#nextPage && source.items.size < this.#wanted) {
        const { text, headers } = await ask(this.#nextPage);
        if (source !== this.#sources[0]) return;
        for (const call of JSON.parse(text)) source.items.set(call.id, source.items.get(call.id) ?? call);
        this.#nextPage = /<([^>]*)>; rel=next/.exec(headers.get("Link") ?? "")?.[1] ?? "";
        this.#redraw();
      }
    } catch (error) {
      if (source !== this.#sources[0]) return;
      this.#trouble = `Older calls could not be read: ${causeOf(error)}`; // the button stays, to try again
    }
    this.#asked = true;
    this.#redraw();
  }

  /** Returns the calls in order, and forgets those that newer ones have pushed far out of sight. */
  #ordered() {
    const { keep = () => true, first, whole } = this.#search;
    const isFirst = (/** @type {Call} */ call) => Number(Boolean(first) && call.reference === first);
    const order = (/** @type {Call} */ a, /** @type {Call} */ b) => isFirst(b) - isFirst(a) || byAge(a, b);
    const calls = this.#sources.flatMap((source, i) => {
      const items = /** @type {Call[]} */ ([...source.items.values()]).sort(order);
      const forgotten = whole ? [] : items.splice(this.#wanted + 10 * PAGE);
      forgotten.forEach((call) => source.items.delete(call.id));
      if (i === 0 && forgotten.length > 0) this.#nextPage = source.uri;
      return items;
    });
    return calls.filter(keep).sort(order);
  }

  /** A list that is counted can be selected as a whole, and any other as far as it is shown. */
  #selectable() {
    return this.#calls.filter((call) => call.reference && (this.#search.whole || this.#rows.has(linkTo(call))));
  }

  /**
   * @param {string[]} links
   * @param {boolean} selected
   */
  #select(links, selected) {
    for (const link of links) {
      if (selected) this.#selected.add(link);
      else this.#selected.delete(link);
    }
    this.#drawSelection();
  }

  #drawSelection() {
    const selectable = this.#selectable();
    const calls = selectable.filter((call) => this.#selected.has(linkTo(call)));
    this.#selected = new Set(calls.map(linkTo));
    for (const [link, { box }] of this.#rows) box.checked = this.#selected.has(link);
    const all = /** @type {HTMLInputElement} */ (this.#part(".all input"));
    all.checked = calls.length > 0 && calls.length === selectable.length;
    all.indeterminate = calls.length > 0 && !all.checked;
    this.#part(".all").classList.toggle("unused", selectable.length === 0);
    fill(this.#part(".all span"), calls.length > 0 ? `${calls.length} selected` : "Select all");
    this.#form.offer(calls);
  }

  #draw() {
    const ready = this.#sources.every((source) => source.initialRequest);
    this.#calls = ready ? this.#ordered() : [];
    const shown = new Map(this.#calls.slice(0, this.#wanted).map((call) => [linkTo(call), call]));
    const held = pointedAt && !this.#asked;
    if (ready) this.#asked = false;
    if (held) {
      this.#holdRows();
    } else {
      this.#placeRows(shown);
      this.#part(".more").hidden = this.#calls.length <= this.#wanted && !this.#nextPage;
      this.#part(".empty").hidden = !ready || this.#calls.length > 0 || Boolean(this.#nextPage);
    }
    for (const [href, { link }] of this.#rows) link.ariaCurrent = href === location.hash ? "true" : null;

    const waiting = [...shown.keys()].filter((href) => !this.#rows.has(href)).length;
    fill(this.#part(".count"), this.#search.whole && this.#calls.length > 0 && `(${this.#calls.length})`);
    fill(this.#part(".news"), !ready && !this.#trouble ? "Loading…" : waiting > 0 && `${waiting} more, held while you point`);
    fill(this.#part("> .trouble"), this.#trouble);
    this.#drawSelection();
    this.dispatchEvent(new Event("change"));
  }

  /** Brings the rows up to date, each in its place and at its height. */
  #holdRows() {
    const calls = new Map(this.#calls.map((call) => [linkTo(call), call]));
    const rows = [...this.#rows].map(([href, row]) => ({ row, call: calls.get(href), height: row.item.getBoundingClientRect().height }));
    for (const { row, call, height } of rows) {
      row.item.style.height = `${height}px`;
      row.item.classList.toggle("gone", !call);
      if (call) this.#fillRow(row, call);
    }
  }

  /** @param {Map<string, Call>} shown By link. */
  #placeRows(shown) {
    for (const [href, { item, call }] of this.#rows) {
      // On a busy gateway, a row would be pushed out from under the keyboard, or out of the selection.
      const inUse = item.contains(document.activeElement) || this.#selected.has(href);
      if (inUse && call && shown.size >= this.#wanted && !shown.has(href)) {
        const current = this.#calls.find(({ id }) => id === call.id);
        if (current) shown.set(href, current);
      }
      if (!shown.has(href) && this.#rows.delete(href)) item.remove();
    }
    const list = this.#part(".calls");
    [...shown].forEach(([href, call], place) => {
      const row = this.#rows.get(href) ?? this.#addRow(call);
      row.item.style.height = "";
      row.item.classList.remove("gone");
      this.#fillRow(row, call);
      if (list.children[place] !== row.item) list.insertBefore(row.item, list.children[place] ?? null);
    });
  }

  /** @param {Call} call */
  #addRow(call) {
    const href = linkTo(call);
    const box = /** @type {HTMLInputElement} */ (html("input", { type: "checkbox", "aria-label": `Select ${call.reference}` }));
    box.hidden = !call.reference;
    box.addEventListener("change", () => this.#select([href], box.checked));
    const link = html("a", { href });
    /** @type {Row} */
    const row = { item: html("li", {}, html("label", {}, box), link), box, link };
    this.#rows.set(href, row);
    return row;
  }

  /**
   * @param {Row} row
   * @param {Call} call
   */
  #fillRow(row, call) {
    if (row.call !== call) fill(row.link, ...cells(call));
    row.call = call;
  }
}
