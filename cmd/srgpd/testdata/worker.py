"""The methods of workers_test.go, on the Python worker."""

import os
import sys
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).parents[3] / "examples" / "workers"))
import srgp_worker as worker  # noqa: E402

print("stray, before serving")


@worker.method("echo")
def echo(value):
    "Returns its argument."
    print("stray, in a method")
    os.system("echo stray, from a child")
    return value


@worker.method("fail")
def fail(code):
    raise worker.Fault(code, "as asked") if code else ValueError("by mistake")


charges = []
worker.method("charges")(lambda: len(charges))


@worker.method("charge")
def charge(order, card):
    charges.append(order)
    raise worker.Unknown(f"no word of {card}") if card else worker.Fault(1, "no card")


@worker.method("names")
def names():
    return [worker.call().client, worker.call().reference]


@worker.method("swap")
def swap(new):
    session = worker.call().session
    old = session.pop("kept", None)
    if new is not None:
        session["kept"] = new
    return old


@worker.method("count")
def count(n):
    for i in range(n):
        worker.call().progress(f"{i + 1} by {os.getpid()}.")
    worker.call().cancelled.wait()
    return "cancelled"


worker.method("big")(lambda n: "x" * n)
worker.serve(concurrency=2)
