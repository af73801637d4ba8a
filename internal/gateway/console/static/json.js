// Handles JSON as text. JSON.parse would round long numbers, drop the ".0" of a float, and reorder keys.

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],:]|[^\s"{}[\],:]+/g;
const LONGEST_LINE = 80;
const DEEPEST_INDENT = 20;

/** @param {string} token */
const opens = (token) => token === "{" || token === "[";

/** @param {string} token */
const closes = (token) => token === "}" || token === "]";

/**
 * Returns the text of an object's member, or "".
 * @param {string} object
 * @param {string} name
 */
export function member(object, name) {
  let depth = 0;
  let start = 0;
  let previous = "";
  for (const { 0: token, index } of object.matchAll(TOKEN)) {
    if (depth === 1 && start && (token === "," || token === "}")) return object.slice(start, index).trim();
    if (depth === 1 && token === ":" && previous === `"${name}"`) start = index + 1;
    if (opens(token)) depth++;
    if (closes(token)) depth--;
    previous = token;
  }
  return "";
}

/**
 * Spreads a long value over lines, and changes nothing else.
 * @param {string} text
 */
export function indented(text) {
  if (text.length <= LONGEST_LINE) return text;
  let lines = "";
  let depth = 0;
  let previous = "";
  for (const [token] of text.matchAll(TOKEN)) {
    if (closes(token)) depth--;
    const startsLine = previous === "," || opens(previous) !== closes(token);
    if (startsLine) lines += `\n${"  ".repeat(Math.min(depth, DEEPEST_INDENT))}`;
    lines += token === ":" ? ": " : token;
    if (opens(token)) depth++;
    previous = token;
  }
  return lines;
}
