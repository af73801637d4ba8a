// Prints what npm's xmlrpc gets from the demo methods at a URL.
const { inspect, promisify } = require("node:util");
const client = require("xmlrpc").createClient(process.argv[2]);
const call = promisify(client.methodCall.bind(client));

async function show(method, ...params) {
  try {
    console.log(inspect(await call(method, params), { depth: null, breakLength: Infinity }));
  } catch (error) {
    if (error.faultCode === undefined) throw error;
    console.log("fault", error.faultCode, error.faultString);
  }
}

(async () => {
  const date = new Date(2024, 2, 1, 8, 0, 5);
  for (const value of [null, -2147483648, true, -0.1, "", " <a> & é😀\n", date, Buffer.from([0, 255]), [], { a: [1, { b: false }] }]) {
    await show("demo.echo", value);
  }
  await show("demo.fail");
  await show("system.multicall", [
    { methodName: "demo.echo", params: [1] },
    { methodName: "demo.fail", params: [] },
  ]);
})();
