// What a program on odoo-xmlrpc-ts does. Its argument is the URL.
const assert = require("node:assert/strict");
const { OdooClient } = require("odoo-xmlrpc-ts");

async function main() {
  const config = { url: process.argv[2], db: "shop", username: "ann", password: "key-of-ann" };
  const odoo = new OdooClient(config);
  assert.equal((await odoo.version()).server_version, "19.0");
  const id = await odoo.create("sale.order", { partner_id: 1, client_order_ref: "from-node" });
  assert.deepEqual(await odoo.search("sale.order", [["client_order_ref", "=", "from-node"]], { limit: 2 }), [id]);
  assert.equal(await odoo.write("sale.order", [id], { note: "<é>" }), true);
  assert.deepEqual(await odoo.read("sale.order", [id], ["note"]), [{ id, note: "<é>" }]);
  assert.deepEqual(await odoo.searchRead("sale.order", [["id", "=", id]], { fields: ["note"] }), [{ id, note: "<é>" }]);
  assert.equal(await odoo.unlink("sale.order", [id]), true);
  await assert.rejects(odoo.read("sale.order", [id]), /That record is gone/);
  await assert.rejects(new OdooClient({ ...config, password: "wrong" }).authenticate());
}

main();
