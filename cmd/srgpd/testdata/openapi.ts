// A client whose types come from the gateway's OpenAPI document, by way of api.d.ts.
import createClient from "openapi-fetch";

import type { paths } from "./api.js";

declare const process: { argv: string[] };
const api = createClient<paths>({ baseUrl: process.argv[2] });

// A slow call is accepted, and its answer is had by the same POST with a wait.
const order = { customer: "Ann", due: { $date: "2024-03-01T08:00:00Z" }, lines: [{ product: "tea", count: 2 }] };
const place = (wait: number) =>
  api.POST("/methods/orders.place", { params: { header: { Reference: "order/1", Wait: wait } }, body: { order } });
const first = await place(0);
if (!first.data || !("location" in first.data)) throw new Error(`no 202: ${first.error}`);
console.log(first.response.status, first.response.headers.get("Location"), first.data.location);

await api.POST("/methods/orders.open", { body: [] });
let { data } = await place(300);
while (data && "location" in data) ({ data } = await place(300));
if (!data || !("response" in data)) throw new Error(`no response: ${JSON.stringify(data)}`);
const due: string = data.response.order.due.$date;
const note: string | null = data.response.note;
console.log(data.response.id, due, note);

const shown = await api.GET("/calls/{reference}", { params: { path: { reference: first.data.reference } } });
const joined = await api.POST("/methods/text.join", { body: ["-", "a", "b"] });
console.log(shown.data?.state, JSON.stringify(joined.data));

export const mistakes = () => [
  // @ts-expect-error A count is a number.
  api.POST("/methods/orders.place", { body: { order: { ...order, lines: [{ product: "tea", count: "2" }] } } }),
  // @ts-expect-error A date is not a string.
  api.POST("/methods/orders.place", { body: [{ ...order, due: "tomorrow" }] }),
  // @ts-expect-error It needs its order.
  api.POST("/methods/orders.place", { body: {} }),
  // @ts-expect-error The endpoint's rules deny this one.
  api.POST("/methods/orders.purge", { body: [] }),
];
