// Remote calls through srgpd, which are safe to retry, for Node and for browsers.
//
//     import { Client } from "srgp";
//
//     const client = new Client("http://127.0.0.1:8642/demo");
//     console.log(await client.call("demo.counter", [], { reference: "order-1" }));

export { Client } from "./client.js";
export { CallError, Fault, NoResult, NotRun, NotSent, StoppedWaiting, Unknown } from "./errors.js";
export { Receiver } from "./receiver.js";

/** @typedef {import("./client.js").ClientOptions} ClientOptions */
/** @typedef {import("./client.js").CallOptions} CallOptions */
/** @typedef {import("./pending.js").WaitOptions} WaitOptions */
/** @typedef {import("./pending.js").Pending} Pending */
/** @typedef {import("./receiver.js").Notification} Notification */
