// Calls supervisord with jayson, through the gateway whose URL is its argument.
const assert = require("node:assert/strict");
const jayson = require("jayson/promise");

async function main() {
  const { hostname, port, pathname } = new URL(process.argv[2]);
  const options = { hostname, port, path: pathname };
  const client = jayson.client.http(options);
  const stateOf = async (name) => (await client.request("supervisor.getProcessInfo", [name])).result.statename;

  assert.deepEqual((await client.request("supervisor.getState", [])).result, { statecode: 1, statename: "RUNNING" });
  assert.equal((await client.request("supervisor.startProcess", { wait: true, name: "colour" })).result, true);
  assert.equal(await stateOf("colour"), "RUNNING");
  assert.deepEqual((await client.request("supervisor.stopProcess", ["absent"])).error, { code: 10, message: "BAD_NAME: absent" });

  const batch = [
    client.request("supervisor.getProcessInfo", ["colour"], "first", false),
    client.request("supervisor.stopProcess", ["colour"], null, false),
    client.request("supervisor.shutdown", [], "denied", false),
  ];
  const answers = await client.request(batch);
  assert.deepEqual(answers.map((a) => [a.id, a.result?.statename ?? a.error.code]), [["first", "RUNNING"], ["denied", -32601]]);
  assert.equal(await stateOf("colour"), "STOPPED");

  assert.equal(await client.request("supervisor.startProcess", ["colour", false], null), undefined);
  assert.notEqual(await stateOf("colour"), "STOPPED");
  const old = jayson.client.http({ ...options, version: 1 });
  assert.deepEqual(await old.request("supervisor.getAPIVersion", [], 7), { id: 7, error: null, result: "3.0" });
}

main();
