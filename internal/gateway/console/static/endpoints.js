// Shows each endpoint's health, queue and traffic.

import { age, badge, duration, fill, find, html, svg } from "./dom.js";

/** @typedef {{ address: string, backend: string, running: number, cause?: string, tried?: string }} Address */

/**
 * @typedef {object} Endpoint
 * @property {string} path
 * @property {string} backend
 * @property {string} [cause]
 * @property {string} [tried]
 * @property {boolean} [paused]
 * @property {number} queued
 * @property {number} running
 * @property {number} concurrency
 * @property {Address[]} [addresses]
 * @property {number[]} rate
 * @property {number[]} mean
 * @property {number[]} longest
 * @property {string} [address]
 * @property {MethodTable[]} [methods]
 */

/** @typedef {{ names: string[], address?: string, compare?: string, backend: string, cause?: string, tried?: string }} MethodTable */

/** After so long, what a call found out is shown as past. */
const FRESH_MS = 60_000;

/**
 * @param {string} caption
 * @param {number[]} line
 * @param {number[]} area No lower than the line.
 */
function plot(caption, line, area) {
  const top = Math.max(...area) || 1;
  const right = line.length - 1;
  const points = (/** @type {number[]} */ values) => values.map((value, x) => `${x},${1 - value / top}`).join(" ");
  const picture = svg(
    "svg",
    { viewBox: `0 0 ${right} 1`, preserveAspectRatio: "none", "aria-hidden": "true" },
    svg("polygon", { points: `0,1 ${points(area)} ${right},1` }),
    svg("polyline", { points: points(line) }),
  );
  return html("figure", {}, picture, html("figcaption", {}, caption));
}

/** @param {number[]} values */
const sum = (values) => values.reduce((total, value) => total + value, 0);

/**
 * Only calls find out whether a backend is up, so that comes with its age.
 * @param {{ backend: string, paused?: boolean, tried?: string }} endpoint Or one of its addresses, or a method's backend.
 * @param {number} now
 */
function health({ backend, paused, tried }, now) {
  if (paused) return [badge("paused")];
  if (!tried) return [html("span", { class: "badge" }, "no news yet")];
  const ms = now - Date.parse(tried);
  const state = ms < FRESH_MS ? badge(backend) : html("span", { class: "badge" }, `was ${backend}`);
  return [state, " ", html("time", { datetime: tried, title: "When a call last found out" }, `${age(ms)} ago`)];
}

/**
 * @param {Address} address
 * @param {number} now
 */
function addressRow(address, now) {
  const name = html("p", {}, html("code", {}, address.address), " ", html("span", { class: "quiet" }, `${address.running} running`));
  return html(
    "li",
    {},
    html("div", { class: "heading" }, name, html("p", { class: "health" }, ...health(address, now))),
    html("p", { class: "trouble" }, address.cause),
  );
}

/**
 * Says which methods go where, if any has a backend or a compare of its own.
 * @param {Endpoint} endpoint
 * @param {number} now
 */
function destinations({ methods, address }, now) {
  if (!methods) return undefined;
  const entries = methods.flatMap((table) => [
    html("dt", {}, table.names.join(", ")),
    html(
      "dd",
      {},
      table.address && html("p", {}, `${table.address} `, ...health(table, now)),
      html("p", { class: "trouble" }, table.cause),
      table.compare && html("p", {}, `compared with ${table.compare}`),
    ),
  ]);
  return html("dl", { class: "destinations" }, ...entries, html("dt", {}, "Other methods"), html("dd", {}, address));
}

/**
 * @param {Endpoint} endpoint
 * @param {number} step Seconds for each point.
 * @param {number} now
 */
function card(endpoint, step, now) {
  const { path, cause, queued, running, concurrency, rate, mean, longest } = endpoint;
  const calls = Math.round(sum(rate) * step);
  const average = sum(mean.map((ms, i) => ms * rate[i])) / sum(rate);
  return html(
    "article",
    { class: "panel" },
    html("div", { class: "heading" }, html("h2", {}, path), html("p", { class: "health" }, ...health(endpoint, now))),
    html("p", {}, `${running} of ${concurrency} running, ${queued} queued`),
    html("p", { class: "trouble" }, cause),
    endpoint.addresses && html("ul", { class: "addresses" }, ...endpoint.addresses.map((address) => addressRow(address, now))),
    destinations(endpoint, now),
    html(
      "div",
      { class: "pair" },
      plot(`Rate: ${calls} in ${(rate.length * step) / 60} min, peak ${Math.max(...rate)}/s`, rate, rate),
      plot(calls ? `Latency: mean ${duration(average)}, most ${duration(Math.max(...longest))}` : "Latency: no calls", mean, longest),
    ),
  );
}

/**
 * @param {{ step: number, endpoints: Endpoint[] }} status
 * @param {number} now By the gateway's clock.
 */
export function showEndpoints({ step, endpoints }, now) {
  fill(find("#endpoints"), ...endpoints.map((endpoint) => card(endpoint, step, now)));
}
