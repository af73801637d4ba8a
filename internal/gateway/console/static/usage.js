// Shows who calls which method.

import { duration, html, time } from "./dom.js";
import { showReport, table } from "./report.js";

/** @import { Column } from "./report.js" */

/**
 * @typedef {object} Row
 * @property {string} endpoint
 * @property {string} [method]
 * @property {string} [client]
 * @property {string} [user]
 * @property {string} [format]
 * @property {boolean} [unlisted]
 * @property {number} calls
 * @property {number} faults
 * @property {number} failed
 * @property {number} refused
 * @property {number} [usual_ms]
 * @property {string} first
 * @property {string} last
 * @property {string[]} [agents]
 * @property {boolean} [more_agents]
 * @property {string} [backend]
 */

/** @param {Row} row */
function caller({ client, user, unlisted }) {
  if (unlisted) return html("span", { class: "trouble" }, "callers that are not listed");
  return [client, user].filter(Boolean).join(" as ") || html("span", { class: "quiet" }, "anonymous");
}

/** @param {Row} row */
const software = ({ format, agents = [], more_agents }) => [format, ...agents, more_agents && "and others"].filter(Boolean).join(", ");

/** @type {(heading: string, name: "calls" | "faults" | "failed" | "refused") => Column<Row>} */
const count = (heading, name) => ({ heading, kind: "number", cell: (row) => [row[name] > 0 && row[name].toLocaleString()] });

/** @type {Column<Row>[]} */
const columns = [
  {
    heading: "Method",
    kind: "words",
    cell: ({ method, endpoint, backend }) => [
      html("strong", {}, method ?? "methods that are not listed"),
      html("small", {}, backend ? `${endpoint} to ${backend}` : endpoint),
    ],
  },
  { heading: "Caller", kind: "words", cell: (row) => [caller(row), html("small", {}, software(row))] },
  count("Calls", "calls"),
  count("Faults", "faults"),
  count("Failed", "failed"),
  count("Refused", "refused"),
  { heading: "Usual time", kind: "number", cell: (row) => [row.usual_ms !== undefined && duration(row.usual_ms)] },
  { heading: "First", cell: (row) => [time(row.first)] },
  { heading: "Last", cell: (row) => [time(row.last)] },
];

showReport({
  path: "../usage",
  words: (/** @type {Row} */ row) => [row.endpoint, row.method, row.client, row.user, row.backend, software(row)],
  draw: (rows) => [table(columns, rows)],
  none: "No such call has been counted in that time.",
});
