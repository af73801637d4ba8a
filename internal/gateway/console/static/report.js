// What the pages of usage and of comparisons share: a report that is polled and filtered, and its table.

import { fill, find, html, time } from "./dom.js";
import { ask, causeOf, Refusal } from "./gateway.js";

/** @import { Child } from "./dom.js" */

/**
 * @template Row
 * @typedef {{ since: string, until: string, warnings?: string[], rows: Row[] }} Report
 */

/**
 * @template Row
 * @typedef {{ heading: string, kind?: "words" | "number", cell: (row: Row) => Child[] }} Column
 */

const POLL_MS = 5000;
const MOST_ROWS = 300;

/**
 * @template Row
 * @param {Column<Row>[]} columns
 * @param {Row[]} rows
 */
export function table(columns, rows) {
  const headings = columns.map(({ heading, kind = "" }) => html("th", { scope: "col", class: kind }, heading));
  /** @type {(row: Row, column: Column<Row>) => HTMLElement} */
  const cellOf = (row, { heading, kind = "", cell }) => {
    const content = cell(row).filter(Boolean);
    return html("td", { class: content.length ? kind : "none", "data-heading": heading }, ...content);
  };
  const lines = rows.map((row) => html("tr", {}, ...columns.map((column) => cellOf(row, column))));
  return html("table", {}, html("thead", {}, html("tr", {}, ...headings)), html("tbody", {}, ...lines));
}

/**
 * Shows a report for as long as the page is open.
 * @template {{ method?: string }} Row
 * @param {object} page
 * @param {string} page.path
 * @param {(row: Row) => (string | undefined)[]} page.words What the filter looks in.
 * @param {(rows: Row[]) => Child[]} page.draw
 * @param {string} page.none What to say of no rows.
 */
export function showReport({ path, words, draw, none }) {
  const filter = /** @type {HTMLInputElement} */ (find("#filter"));
  /** @type {Report<Row>} */
  let report;
  let drawn = "";

  function drawRows() {
    const wanted = filter.value.trim().toLowerCase();
    // A row that names no method may stand for the one that is looked for.
    const rows = report.rows.filter((row) => !row.method || words(row).join("\n").toLowerCase().includes(wanted));
    const text = JSON.stringify(rows);
    if (text === drawn) return; // which keeps a selection
    drawn = text;
    const note = rows.length > MOST_ROWS && `${rows.length - MOST_ROWS} more rows are not shown: narrow the filter.`;
    const content = rows.length ? draw(rows.slice(0, MOST_ROWS)) : [html("p", { class: "empty" }, none)];
    fill(find("#rows"), note && html("p", { class: "trouble" }, note), ...content);
  }

  async function poll() {
    try {
      report = JSON.parse((await ask(path)).text);
    } catch (error) {
      const needsKey = error instanceof Refusal && error.status === 403;
      const signIn = html("a", { href: "./" }, "Open the console with an admin's key.");
      fill(find("#outage"), ...(needsKey ? ["This page is for admins. ", signIn] : [`Not live: ${causeOf(error)}.`]));
      document.body.classList.add("stale");
      if (!needsKey) setTimeout(poll, POLL_MS);
      return;
    }
    setTimeout(poll, POLL_MS);
    fill(find("#outage"));
    document.body.classList.remove("stale");
    fill(find("#coverage"), "Counted from ", time(report.since), " to ", time(report.until), ".");
    const warnings = report.warnings ?? [];
    // An alert is read aloud each time that it is drawn.
    if (find("#warnings").textContent !== warnings.join("")) fill(find("#warnings"), ...warnings.map((text) => html("li", {}, text)));
    drawRows();
    find("#report").hidden = false;
  }

  filter.addEventListener("input", drawRows);
  poll();
}
