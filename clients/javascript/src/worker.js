// A worker for srgpd, which runs the methods of an endpoint, in Node:
//
//     import { serve } from "srgp/worker";
//
//     serve({ "math.add": (call, a, b) => a + b });
//
// A method may be async, and may have a `help` property. It is given its Call, then the parameters. It throws
// Fault to answer with a fault, and Unknown if it cannot tell whether its work was done. Any other error gives fault -32500.

import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import tls from "node:tls";

import { Fault, Unknown } from "./errors.js";
import { mapMembers, readValue, writeValue } from "./values.js";

export { Fault, Unknown };

/**
 * @typedef {object} Call
 * @property {string} reference
 * @property {string} [traceparent]
 * @property {string} client
 * @property {Record<string, any> | null} session Null without a Token. What is set or deleted here is kept.
 * @property {AbortSignal} signal Aborted if the caller cancels, or the call times out. The method's answer still counts.
 * @property {(text: string) => void} progress Cheap: only the latest is sent, one at a time.
 */
/** @typedef {Record<string, ((call: Call, ...params: any[]) => unknown) & { help?: string }>} Methods */

const started = Boolean(process.env.SRGP_STDIO);
const writeOut = process.stdout.write.bind(process.stdout);
if (started) process.stdout.write = process.stderr.write.bind(process.stderr); // so that console.log is harmless
delete process.env.SRGP_STDIO;

/** @param {object} message */
function frame(message) {
  const bytes = Buffer.from(`....${JSON.stringify(message)}`);
  bytes.writeUInt32LE(bytes.length - 4);
  return bytes;
}

/** @param {AsyncIterable<Buffer>} stream */
async function* messages(stream) {
  /** @type {Buffer[]} */
  let pieces = [];
  let [have, need] = [0, 4];
  for await (const piece of stream) {
    pieces.push(piece);
    if ((have += piece.length) < need) continue;
    let bytes = Buffer.concat(pieces);
    while (bytes.length >= (need = bytes.length < 4 ? 4 : 4 + bytes.readUInt32LE())) {
      yield JSON.parse(bytes.toString("utf8", 4, need));
      bytes = bytes.subarray(need);
    }
    [pieces, have] = [[bytes], bytes.length];
  }
}

/** One connection. */
class Link {
  /** @type {Map<number, (reply: any) => void>} */
  pending = new Map();
  /** @type {Map<number, AbortController>} */
  calls = new Map();
  nextID = 0;
  limit = Infinity;
  leaving = false;

  /**
   * @param {Methods} methods
   * @param {(bytes: Buffer) => unknown} send
   */
  constructor(methods, send) {
    this.methods = methods;
    this.send = send;
  }

  /** @type {(type: string, data: object) => Promise<any>} */
  ask = (type, data) =>
    new Promise((resolve) => {
      this.pending.set(this.nextID, resolve);
      this.send(frame({ type, id: this.nextID++, data }));
    });

  /** @param {AsyncIterable<Buffer>} stream */
  async listen(stream) {
    try {
      for await (const { type, id, data, error } of messages(stream)) {
        if (type === "call" && this.leaving) {
          this.send(frame({ id, error: 3 }));
        } else if (type === "call") {
          this.answer(id, data);
        } else if (type) {
          if (type === "cancel") this.calls.get(data.call)?.abort();
          this.send(frame(["cancel", "ping"].includes(type) ? { id, data: {} } : { id, error: 1 }));
        } else {
          if (!this.pending.has(id)) throw new Error(`a reply to request ${id}, which is not pending`);
          this.limit = data?.limit ?? this.limit;
          this.pending.get(id)?.(error);
          this.pending.delete(id);
        }
      }
    } finally {
      this.send = () => {};
      this.calls.forEach((call) => call.abort());
    }
  }

  /** @param {number} id */
  reporter(id) {
    let [latest, sent, reporting] = ["", "", false];
    const report = async () => {
      for (reporting = true; sent !== latest; ) await this.ask("progress", { call: id, text: String((sent = latest)) });
      reporting = false;
    };
    return (/** @type {string} */ text) => {
      latest = text;
      if (!reporting) report();
    };
  }

  /**
   * @param {number} id
   * @param {{ method: string, params: any[], reference: string, client: string, traceparent?: string, session: Record<string, any> | null, limit?: number }} data
   */
  async answer(id, { method, params, reference, client, traceparent, session, limit = this.limit }) {
    const cancel = new AbortController();
    const call = { reference, client, traceparent, session: session && mapMembers(session, readValue), signal: cancel.signal, progress: this.reporter(id) };
    let reply, bytes;
    this.calls.set(id, cancel);
    try {
      if (!Object.hasOwn(this.methods, method)) throw new Fault(-32601, `there is no method ${JSON.stringify(method)}`);
      reply = { response: await this.methods[method](call, ...readValue(params)) };
    } catch (error) {
      if (error instanceof Unknown) {
        this.end(id, frame({ id, error: { code: 4, message: error.message.slice(0, 500) } }));
        return;
      }
      if (!(error instanceof Fault)) console.error(error);
      reply = { fault: { code: error instanceof Fault ? error.code : -32500, text: error instanceof Error ? error.message : String(error) } };
    }
    try {
      const after = { ...mapMembers(session ?? {}, () => null), ...mapMembers(call.session ?? {}, writeValue) };
      const changes = Object.entries(after).filter(([key, value]) => JSON.stringify(value) !== JSON.stringify(session?.[key]));
      bytes = frame({ id, data: { ...writeValue(reply), session: Object.fromEntries(changes) } });
      if (bytes.length > limit) throw new Error(`it is over the gateway's limit of ${limit} bytes`);
    } catch (error) {
      bytes = frame({ id, data: { fault: { code: -32603, text: `${method} ran, and its result cannot be sent: ${error}` } } });
    }
    this.end(id, bytes);
  }

  /**
   * @param {number} id
   * @param {Buffer} reply
   */
  end(id, reply) {
    this.send(reply);
    this.calls.delete(id);
  }

  /** @param {object} hello */
  async greet(hello) {
    const refusal = await this.ask("hello", hello);
    if (refusal) quit(`the gateway refused this worker: ${JSON.stringify(refusal)}`);
  }

  /** @param {object} hello */
  async leave(hello) {
    await this.greet({ ...hello, concurrency: 0 });
    this.leaving = true;
    while (this.calls.size > 0) await sleep(50);
    await this.ask("ping", {}); // whose reply shows that the answers before it have arrived
  }
}

/** @param {string} cause */
function quit(cause) {
  console.error(cause);
  process.exit(1);
}

/**
 * Takes calls, and ends the process when the gateway lets go, or after SIGTERM and the calls that are running.
 * @param {Methods} methods
 * @param {number} [concurrency]
 */
export async function serve(methods, concurrency = 8) {
  const hello = { methods: Object.entries(methods).map(([name, { help }]) => ({ name, help })), concurrency, key: process.env.SRGP_WORKER_KEY };
  const [, secure, host, port] = /^workers(\+tls)?:\/\/\[?(.+?)\]?:(\d+)\/?$/.exec(process.env.SRGP_GATEWAY ?? "") ?? [];
  if (!started && !port) quit("no gateway started this worker, so it needs one to dial: set SRGP_GATEWAY to workers://HOST:PORT");
  /** @type {Link | undefined} */
  let link;
  let leaving = false;
  process.once("SIGTERM", async () => {
    leaving = true;
    await link?.leave(hello);
    process.exit(0);
  });
  for (;;) {
    const socket = started ? undefined : secure ? tls.connect(Number(port), host) : net.connect(Number(port), host);
    socket?.setNoDelay().setKeepAlive(true, 15_000);
    link = new Link(methods, socket ? (bytes) => socket.write(bytes) : writeOut);
    link.greet(hello);
    await link.listen(socket ?? process.stdin).catch((error) => console.error(`no connection to the gateway: ${error.message}`));
    link = undefined;
    if (started || leaving) process.exit(0);
    await sleep(1000);
  }
}
