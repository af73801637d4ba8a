// Prints each event of a resource as a line of JSON, by the module that the gateway serves.
const url = process.argv[2];
const source = await (await fetch(new URL("/_/live.js", url))).text();
const { LiveResource } = await import(`data:text/javascript,${encodeURIComponent(source)}`);

const resource = new LiveResource(url);
const print = (event, id, value) => console.log(JSON.stringify({ event, id, value }));
resource.on("value", (value) => print("value", "", value));
resource.on("child-added", (item) => print("child-added", item.id, item));
resource.on("child-changed", (item) => print("child-changed", item.id, item));
resource.on("child-removed", (id) => print("child-removed", id));
for (const event of ["removed", "ready", "stale", "fresh"]) resource.on(event, () => print(event));
