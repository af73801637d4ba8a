// Builds the page from nodes, so that no text is ever read as markup.

/** @typedef {Node | string | false | undefined} Child */

/**
 * @template {Element} E
 * @param {E} node
 * @param {Record<string, string>} attributes
 * @param {Child[]} children
 */
function dress(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return fill(node, ...children);
}

/**
 * Replaces a node's children, leaving out those that are false or empty.
 * @template {Element} E
 * @param {E} node
 * @param {Child[]} children
 */
export function fill(node, ...children) {
  node.replaceChildren(.../** @type {(Node | string)[]} */ (children.filter(Boolean)));
  return node;
}

/** @type {(tag: string, attributes?: Record<string, string>, ...children: Child[]) => HTMLElement} */
export const html = (tag, attributes = {}, ...children) => dress(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes?: Record<string, string>, ...children: Child[]) => Element} */
export const svg = (tag, attributes = {}, ...children) => dress(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {string} selector */
export const find = (selector) => /** @type {HTMLElement} */ (document.querySelector(selector));

/**
 * @param {string} form A selector.
 * @param {string} name
 */
export const field = (form, name) => /** @type {HTMLInputElement} */ (find(`${form} [name=${name}]`));

/** @param {string} state */
export const badge = (state) => html("span", { class: `badge ${state}` }, state);

/** @param {string} moment In RFC 3339. */
export function time(moment) {
  const date = new Date(moment);
  const today = date.toDateString() === new Date().toDateString();
  const text = today
    ? date.toLocaleTimeString(undefined, { hourCycle: "h23" })
    : date.toLocaleString(undefined, { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
  return html("time", { datetime: moment, title: moment }, text);
}

/** @param {number} ms */
export function duration(ms) {
  if (ms < 1) return "<1 ms";
  if (ms < 1000) return `${Math.round(ms)} ms`;
  return ms < 120_000 ? `${(ms / 1000).toFixed(1)} s` : age(ms);
}

/** @param {number} ms */
export function age(ms) {
  const seconds = Math.max(Math.round(ms / 1000), 0);
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/**
 * Asks a question, and keeps the rest of the page out of reach until it is answered.
 * @param {string} question
 * @param {Child[]} details
 * @returns {Promise<boolean>}
 */
export function confirmed(question, ...details) {
  const dialog = /** @type {HTMLDialogElement} */ (find("#confirm"));
  fill(find("#question"), question);
  fill(find("#details"), ...details);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.oncancel = () => resolve(false);
    for (const button of dialog.querySelectorAll("button")) {
      button.onclick = () => {
        dialog.close();
        resolve(button.value === "yes");
      };
    }
  });
}

/** A double click presses a button once, and its second click presses none that has come under the pointer. */
export function ignoreSecondClicks() {
  const ignore = (/** @type {MouseEvent} */ event) => {
    if (event.detail < 2 || !(/** @type {Element} */ (event.target).closest("form button, dialog button"))) return;
    event.preventDefault();
    event.stopPropagation();
  };
  addEventListener("click", ignore, { capture: true });
}

/**
 * Returns a function that has draw called soon, once however often it is asked.
 * It uses a timer since frames stop in a hidden tab, where drawing still trims the lists.
 * @param {() => void} draw
 * @param {number} ms
 */
export function batched(draw, ms) {
  let due = false;
  return () => {
    if (due) return;
    due = true;
    setTimeout(() => {
      due = false;
      draw();
    }, ms);
  };
}
