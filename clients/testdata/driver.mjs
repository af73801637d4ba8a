// Carries out the commands of driver_test.go, one on each line, with the JavaScript client.
import { once } from "node:events";
import { createServer } from "node:http";
import { createInterface } from "node:readline";
import { isDeepStrictEqual } from "node:util";

import * as srgp from "../javascript/src/index.js";

const SAMPLE = {
  int: -7,
  long: 2n ** 70n + 1n,
  float: 1.5,
  infinite: -Infinity,
  text: 'é "<&>" 😀',
  nil: null,
  list: [true, [], {}],
  date: new Date("2024-03-01T08:00:00.250+05:30"),
  binary: Buffer.from([0, 255, 254]),
  lookalike: { $date: "soon" },
};
const KINDS = new Map([
  [srgp.Fault, "fault"],
  [srgp.NotRun, "not run"],
  [srgp.NotSent, "not sent"],
  [srgp.Unknown, "unknown"],
  [srgp.StoppedWaiting, "stopped waiting"],
  [srgp.NoResult, "no result"],
  [TypeError, "not sent"],
]);
const clients = new Map();
const handled = new Map();
const milliseconds = (seconds) => seconds && seconds * 1000;

async function listen(name, secret) {
  const notes = [];
  handled.set(name, notes);
  const handle = async (notification) => {
    const note = `${notification.reference}=${notification.result()}`;
    const isFirst = !notes.includes(note);
    notes.push(note);
    if (note.endsWith("=fail once") && isFirst) throw new Error("as asked");
  };
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const receiver = new srgp.Receiver(`http://127.0.0.1:${server.address().port}/`, secret, { handle, maxBody: 1000 });
  server.on("request", receiver.listener);
  return receiver;
}

async function open({ client, url, key, token, patience, secret }) {
  const receiver = secret && (await listen(client, secret));
  clients.set(client, new srgp.Client(url, { key, token, patience: milliseconds(patience), receiver }));
  return { value: receiver?.url };
}

async function use(c, progress) {
  const client = clients.get(c.client);
  const options = {
    reference: c.reference,
    orderKey: c.orderKey,
    notBefore: c.notBefore && new Date(c.notBefore * 1000),
    timeout: milliseconds(c.timeout),
    onProgress: c.progress && ((doing) => progress.push(doing)),
  };
  if (c.op === "start") {
    const pending = await client.start(c.method, c.params, options);
    return { reference: pending.reference, value: pending.noCallback, token: client.token };
  }
  if (c.op === "resume") return { value: await client.resume(c.reference).wait(options) };
  if (c.op === "sample") return { value: isDeepStrictEqual(await client.call(c.method, [SAMPLE]), SAMPLE) };
  return { value: await client.call(c.method, c.params, options), token: client.token };
}

async function run(c) {
  const out = { id: c.id, kind: "result", progress: [] };
  try {
    if (c.op === "open") Object.assign(out, await open(c));
    else if (c.op === "handled") out.value = handled.get(c.client).join(" ");
    else Object.assign(out, await use(c, out.progress));
  } catch (error) {
    const { code, reference, status, unreachable } = error;
    const kind = KINDS.get(error.constructor) ?? "crash";
    Object.assign(out, { kind, text: kind === "crash" ? error.stack : error.message, reference, status, unreachable });
    if (kind === "fault") out.code = code;
  }
  console.log(JSON.stringify(out));
}

for await (const line of createInterface({ input: process.stdin })) run(JSON.parse(line));
process.exit(0);
