// Shows where two backends' answers have differed.

import { html, time } from "./dom.js";
import { showReport, table } from "./report.js";

/** @import { Column } from "./report.js" */

/** @typedef {{ path: string, kind: string, calls: number, last: string }} Difference */

/**
 * @typedef {object} Row
 * @property {string} endpoint
 * @property {string} [method]
 * @property {string} with
 * @property {number} same
 * @property {number} different
 * @property {number} failed
 * @property {number} skipped
 * @property {string} [fail_cause]
 * @property {string} [skip_cause]
 * @property {string} last
 * @property {Difference[]} [differences]
 * @property {boolean} [more_differences]
 */

/** @type {Record<string, string>} */
const kinds = {
  value: "another value",
  type: "another type",
  length: "another length",
  missing: "missing from the second answer",
  extra: "only in the second answer",
  fault: "only one answer is a fault",
};

/** @type {Column<Difference>[]} */
const columns = [
  { heading: "Where", kind: "words", cell: ({ path }) => [html("code", {}, path)] },
  { heading: "How", kind: "words", cell: ({ kind }) => [kinds[kind] ?? kind] },
  { heading: "Calls", kind: "number", cell: ({ calls }) => [calls.toLocaleString()] },
  { heading: "Last", cell: ({ last }) => [time(last)] },
];

/** @type {(n: number, word: string, colour: string) => HTMLElement | false} */
const count = (n, word, colour) => n > 0 && html("span", { class: `badge ${colour}` }, `${n.toLocaleString()} ${word}`);

/** @param {Row} row */
const section = (row) =>
  html(
    "section",
    { class: "compared" },
    html("h3", {}, row.method ?? "Methods that are not listed"),
    html("p", { class: "quiet" }, `${row.endpoint}, compared with ${row.with}, last at `, time(row.last)),
    html(
      "p",
      { class: "buttons" },
      count(row.same, "same", "done"),
      count(row.different, "different", "fault"),
      count(row.failed, "failed", "unknown"),
      count(row.skipped, "skipped", ""),
    ),
    row.fail_cause && html("p", { class: "trouble" }, `The last that failed: ${row.fail_cause}`),
    row.skip_cause && html("p", { class: "quiet" }, `The last that was skipped: ${row.skip_cause}`),
    row.differences && table(columns, row.differences),
    row.more_differences && html("p", { class: "trouble" }, "There are more differences than are listed."),
  );

showReport({
  path: "../comparisons",
  words: (/** @type {Row} */ row) => [row.endpoint, row.method, row.with],
  draw: (rows) => rows.map(section),
  none: "No such call has been compared. Give a method's table a compare address.",
});
