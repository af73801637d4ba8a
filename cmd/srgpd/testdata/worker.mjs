// The methods of workers_test.go, on the Node worker.
import { once } from "node:events";

import { Fault, serve, Unknown } from "../../../examples/workers/srgp-worker.mjs";

console.log("stray, before serving");

const echo = (call, value) => {
  console.log("stray, in a method");
  return value;
};
echo.help = "Returns its argument.";

let charges = 0;

serve(
  {
    echo,
    fail(call, code) {
      throw code ? new Fault(code, "as asked") : new Error("by mistake");
    },
    charge(call, order, card) {
      charges++;
      throw card ? new Unknown(`no word of ${card}`) : new Fault(1, "no card");
    },
    charges: () => charges,
    names: (call) => [call.client, call.reference],
    swap({ session }, next) {
      const old = session.kept ?? null;
      if (next === null) delete session.kept;
      else session.kept = next;
      return old;
    },
    async count(call, n) {
      for (let i = 0; i < n; i++) call.progress(`${i + 1} by ${process.pid}.`);
      await once(call.signal, "abort");
      return "cancelled";
    },
    big: (call, n) => "x".repeat(n),
  },
  2,
);
