// Shows the call that the address names, and what an operator can do about it.

import { ActionForm } from "./actions.js";
import { fill, find, html } from "./dom.js";
import { ask, causeOf, watch } from "./gateway.js";
import { indented } from "./json.js";
import { linkTo } from "./list.js";
import { excerpt, result, stateBadge, timeline } from "./story.js";

/** @import { Call } from "./gateway.js" */
/** @import { CallList } from "./list.js" */

const MOST_FORMS_KEPT = 200;

/** By the call's path, oldest first. @type {Map<string, ActionForm>} */
const forms = new Map();
/** The resource of the call that is open. @type {ReturnType<typeof watch> | undefined} */
let resource;

/** @param {string} path */
function formFor(path) {
  const form = forms.get(path) ?? new ActionForm(() => form.element.isConnected && focusOnward());
  forms.delete(path);
  forms.set(path, form);
  if (forms.size > MOST_FORMS_KEPT) forms.delete([...forms.keys()][0]);
  return form;
}

/** The button that was pressed may be about to go. */
function focusOnward() {
  find(find("#next-call").hidden ? "#call-title" : "#next-call").focus({ preventScroll: true });
}

/** @param {Call} call */
function placeInLine({ order_key: key, line, state }) {
  const place = html("span", {}, html("code", {}, key ?? ""));
  const holder = line?.held_by;
  if (holder) {
    const link = html("a", { href: `#calls/${holder.id}` }, holder.reference ?? "");
    place.append(`: number ${line.ahead + 1}, behind `, link, `, which is ${holder.verifying ? "being verified" : holder.state}`);
  } else if (line?.behind) {
    place.append(`: first, with ${line.behind} behind it${state === "unknown" ? " that cannot run until it is resolved" : ""}`);
  }
  return place;
}

/** @param {Call} call */
function facts(call) {
  const { reference, endpoint, client, user, progress, cause, callback } = call;
  const rows = Object.entries({
    State: stateBadge(call),
    Reference: reference ? html("code", {}, reference) : "none, so the call and its result were not kept",
    Endpoint: endpoint,
    Client: client,
    User: user,
    Address: call.address,
    Line: call.order_key && placeInLine(call),
    Progress: progress,
    Cause: cause && !progress?.includes(cause) && cause,
    Callback: callback && `${callback.state} (attempts: ${callback.attempts})${callback.cause ? `: ${callback.cause}` : ""}`,
  });
  return html("dl", {}, ...rows.flatMap(([name, value]) => (value ? [html("dt", {}, name), html("dd", {}, value)] : [])));
}

/**
 * @param {Call} call
 * @param {string} path
 */
async function show(call, path) {
  const answer = await result(call, path);
  if (resource?.value !== call) return;
  fill(find("#call-title"), call.method);
  fill(find("#call-story"), facts(call), timeline(call), answer);
  find("#request").hidden = !call.reference || !["queued", "running", "unknown"].includes(call.state);
  const form = formFor(path);
  form.offer([call]);
  if (!form.element.isConnected) fill(find("#actions"), form.element);
}

/** @param {string} cause */
function showNothing(cause) {
  fill(find("#call-title"), "Call");
  fill(find("#call-story"), html("p", { class: "quiet" }, cause));
  fill(find("#actions"));
  fill(find("#request-text"));
  find("#request").hidden = true;
}

/** Each look is audited, so this waits to be asked. */
async function showRequest() {
  const asked = resource;
  const shown = await ask(`${asked?.uri}/request`).then(
    ({ text }) => excerpt("Request", indented(text.trim())),
    (error) => html("p", { class: "trouble" }, causeOf(error)),
  );
  if (asked === resource) fill(find("#request-text"), shown);
}

/** @param {CallList} attention */
function showNext(attention) {
  const others = attention.from(resource?.value);
  const next = find("#next-call");
  next.hidden = others.length === 0;
  next.onclick = () => (location.hash = linkTo(others[0]));
  fill(next, `Next (${others.length})`);
}

/** @param {CallList} attention */
function open(attention) {
  resource?.close();
  resource = undefined;
  const panel = find("#call");
  panel.hidden = !/^#(calls|recent)\/[\w-][\w.-]*$/.test(location.hash);
  if (panel.hidden) return;
  showNothing("Loading…");
  find("#call-title").focus({ preventScroll: true });
  panel.scrollIntoView({ block: "nearest" });

  const path = `../${location.hash.slice(1)}`;
  const gone = () => showNothing("The gateway no longer remembers this call.");
  resource = watch(path).on("removed", gone).on("error", gone);
  resource.on("value", (call) => show(call, path)).on("value", () => showNext(attention));
  resource.on("ready", () => resource?.value ?? gone());
}

function close() {
  const row = find(".calls [aria-current]");
  history.pushState(null, "", location.pathname + location.search);
  dispatchEvent(new HashChangeEvent("hashchange"));
  row?.focus({ preventScroll: true });
}

/** @param {CallList} attention The calls that "Next" goes through. */
export function startCallPanel(attention) {
  attention.addEventListener("change", () => showNext(attention));
  addEventListener("hashchange", () => open(attention));
  addEventListener("keydown", (event) => event.key === "Escape" && !find("#call").hidden && !find("dialog[open]") && close());
  find("#close-call").addEventListener("click", close);
  find("#request button").addEventListener("click", showRequest);
  open(attention);
}
