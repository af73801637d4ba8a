// The form that acts on calls: on one, or on all that are selected.

import { confirmed, fill, find, html } from "./dom.js";
import { ask, causeOf, Refusal } from "./gateway.js";

/** @import { Call } from "./gateway.js" */

const MOST_FAILURES_SHOWN = 5;

/** @param {Call} call */
const isLost = (call) => call.state === "unknown" || Boolean(call.verifying);

/** An operator may correct what an operator said, but not what a lookup proved. @param {Call} call */
const isOpen = (call) => isLost(call) || (call.state === "done" && Boolean(call.settled)) || Boolean(call.released && !call.verified);

/**
 * One that has a warning is confirmed first.
 * @type {Record<string, { applies: (call: Call) => boolean, warning?: string }>}
 */
const ACTIONS = {
  settle: { applies: isOpen, warning: "This says that it ran. Callers will get this answer:" },
  release: {
    applies: (call) => isOpen(call) && !call.released,
    warning: "This says that it did not run, and lets a caller send it again. If it did run, it may then run twice.",
  },
  verify: { applies: isLost },
  rerun: { applies: (call) => call.state === "unknown", warning: "It may have run already, and would then run twice." },
  redeliver: { applies: (call) => ["parked", "dismissed", "delivered"].includes(call.callback?.state ?? "") },
  dismiss: { applies: (call) => call.callback?.state === "parked" },
  cancel: { applies: (call) => call.state === "queued" },
};

/** @param {number} n */
const count = (n) => `${n} ${n === 1 ? "call" : "calls"}`;

/** @param {unknown} error */
const explain = (error) =>
  error instanceof Refusal ? error.message : `${causeOf(error)}, so this may have taken effect. Look at the call before you try again.`;

/** Each call has a form of its own, so that what is typed, and a slow reply, stay with that call. */
export class ActionForm {
  element = /** @type {HTMLFormElement} */ (/** @type {HTMLTemplateElement} */ (find("#action-form")).content.children[0].cloneNode(true));
  /** @type {Call[]} */
  #calls = [];
  #busy = false;
  #onDone;

  /** @param {(call: Call) => void} onDone Is told of each call that an action has worked on. */
  constructor(onDone) {
    this.#onDone = onDone;
    this.#field("kind").addEventListener("change", () => this.offer(this.#calls));
    this.element.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#submit(/** @type {HTMLButtonElement} */ (event.submitter));
    });
  }

  /** @param {string} selector */
  #part = (selector) => /** @type {HTMLElement} */ (this.element.querySelector(selector));

  /** @param {string} name */
  #field(name) {
    return /** @type {HTMLInputElement} */ (this.#part(`[name=${name}]`));
  }

  /**
   * Shows the actions that apply to any of the calls.
   * @param {Call[]} calls
   */
  offer(calls) {
    this.#calls = calls.filter((call) => call.reference);
    const offered = Object.keys(ACTIONS).filter((action) => this.#calls.some(ACTIONS[action].applies));
    for (const action of Object.keys(ACTIONS)) this.#part(`button[value=${action}]`).hidden = !offered.includes(action);
    this.#part(".controls").hidden = offered.length === 0;
    this.#part(".settlement").hidden = !offered.includes("settle");
    this.#part(".code").hidden = this.#field("kind").value !== "fault";
    this.#part(".advice").hidden = !this.#calls.some(isLost);
    this.#part(".correction").hidden = !offered.includes("settle") || this.#calls.some(isLost);
  }

  /** The value goes as it was typed, since JavaScript would round a long number. */
  #settlement() {
    const value = this.#field("value").value.trim();
    const code = this.#field("code").value.trim();
    if (!value) throw new Error("Settle needs the answer that you found at the backend.");
    if (this.#field("kind").value === "fault") {
      if (!/^-?(0|[1-9]\d*)$/.test(code)) throw new Error("A fault's code is a whole number.");
      return `{"fault":{"code":${code},"text":${JSON.stringify(value)}}}`;
    }
    try {
      JSON.parse(value);
    } catch (error) {
      throw new Error(`The value is not JSON, in which text needs double quotes: ${causeOf(error)}`, { cause: error });
    }
    return `{"response":${value}}`;
  }

  /** @param {HTMLButtonElement} button */
  async #submit(button) {
    if (this.#busy) return;
    const action = button.value;
    const { applies, warning } = ACTIONS[action];
    const chosen = this.#calls;
    const calls = chosen.filter(applies);
    let answer;
    try {
      answer = action === "settle" ? this.#settlement() : undefined;
    } catch (error) {
      this.#report("", [causeOf(error)]);
      this.#field("value").focus();
      return;
    }
    this.#report("", []);
    // Without this word, the gateway will not overrule what another operator has decided meanwhile.
    const correct = ["settle", "release"].includes(action) && !calls.some(isLost);
    const note = JSON.stringify(this.#field("note").value);
    const body = `{"action":"${action}","note":${note},"correct":${correct},"result":${answer ?? null}}`;
    const subject = chosen.length === 1 ? chosen[0].reference : count(calls.length);
    const details = [correct && html("p", {}, "This corrects what an operator decided."), warning && html("p", {}, warning), answer && html("pre", {}, answer)];
    if ((warning || chosen.length > 1) && !(await confirmed(`${button.textContent}: ${subject}?`, ...details))) return;

    this.#setBusy(true);
    await this.#apply(button.textContent ?? action, body, calls, chosen.length - calls.length);
    this.#setBusy(false);
  }

  /**
   * @param {string} name The action's, as its button has it.
   * @param {string} body
   * @param {Call[]} calls
   * @param {number} skipped How many more were chosen, that the action is not for.
   */
  async #apply(name, body, calls, skipped) {
    const many = calls.length + skipped > 1;
    const failures = [];
    let worked = 0;
    for (const call of calls) {
      this.#report(many ? `Working: ${worked + failures.length} of ${calls.length}…` : "Working…", []);
      try {
        await ask(`../calls/${call.id}`, { body });
        worked++;
        this.#onDone(call);
      } catch (error) {
        failures.push(many ? `${call.reference}: ${explain(error)}` : explain(error));
        if (!(error instanceof Refusal)) break; // the rest would each wait as long, and be left in doubt too
      }
    }
    const untried = calls.length - worked - failures.length;
    const counts = [`${worked} worked`, `${failures.length} failed`, untried && `${untried} not tried`, skipped && `${skipped} did not apply`];
    if (many) this.#report(`${name}: ${counts.filter(Boolean).join(", ")}.`, failures);
    else this.#report(worked ? `${name}: recorded.` : "", failures);
    if (failures.length === 0) this.element.reset();
    this.offer(this.#calls);
  }

  /** @param {boolean} busy */
  #setBusy(busy) {
    this.#busy = busy;
    this.#part(".controls").ariaBusy = String(busy);
  }

  /**
   * @param {string} summary
   * @param {string[]} failures
   */
  #report(summary, failures) {
    const hidden = failures.length - MOST_FAILURES_SHOWN;
    const lines = [...failures.slice(0, MOST_FAILURES_SHOWN), ...(hidden > 0 ? [`… and ${hidden} more`] : [])];
    fill(this.#part(".summary"), summary);
    fill(this.#part(".trouble"), ...lines.map((line) => html("p", {}, line)));
    if (lines.length > 0) this.#part(".trouble").scrollIntoView({ block: "nearest" });
  }
}
