"""Carries out the commands of driver_test.go, one on each line, with the Python client."""

import json
import math
import socketserver
import sys
import threading
import traceback
import xmlrpc.client
from datetime import UTC, datetime, timedelta, timezone
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

import srgp

SAMPLE = {
    "int": -7,
    "long": 2**70 + 1,
    "float": 1.5,
    "infinite": -math.inf,
    "text": 'é "<&>" 😀',
    "nil": None,
    "list": [True, [], {}],
    "date": datetime(2024, 3, 1, 8, 0, 0, 250000, timezone(timedelta(hours=5, minutes=30))),
    "binary": b"\x00\xff\xfe",
    "lookalike": {"$date": "soon"},
}
KINDS = {
    srgp.Fault: "fault",
    srgp.NotRun: "not run",
    srgp.NotSent: "not sent",
    srgp.Unknown: "unknown",
    srgp.StoppedWaiting: "stopped waiting",
    srgp.NoResult: "no result",
}
clients, handled, printing = {}, {}, threading.Lock()


class Server(socketserver.ThreadingMixIn, WSGIServer):
    daemon_threads = True


class Quiet(WSGIRequestHandler):
    def log_message(self, *_):
        pass


def listen(name, secret):
    notes = handled.setdefault(name, [])

    def handle(notification):
        notes.append(f"{notification.reference}={notification.result()}")
        if notes[-1].endswith("=fail once") and notes.count(notes[-1]) == 1:
            raise RuntimeError("as asked")

    server = make_server("127.0.0.1", 0, None, Server, Quiet)
    receiver = srgp.Receiver(f"http://127.0.0.1:{server.server_port}/", secret, handle=handle, max_body=1000)
    server.set_app(receiver)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return receiver


def open_client(c, out):
    options = {"key": c.get("key"), "patience": c.get("patience")}
    if c.get("xmlrpc"):
        clients[c["client"]] = xmlrpc.client.ServerProxy(c["url"], transport=srgp.Transport(c["url"], **options))
        return
    receiver = listen(c["client"], c["secret"]) if "secret" in c else None
    clients[c["client"]] = srgp.Client(c["url"], token=c.get("token"), receiver=receiver, **options)
    out["value"] = receiver and receiver.url


def use_client(c, out):
    client = clients[c["client"]]
    params = [SAMPLE] if c["op"] == "sample" else c.get("params", [])
    names = {"reference": c.get("reference"), "order_key": c.get("orderKey")}
    if isinstance(client, xmlrpc.client.ServerProxy):
        with srgp.Transport.using(**names):
            out["value"] = getattr(client, c["method"])(*params)
        return
    on_progress = out["progress"].append if c.get("progress") else None
    not_before = datetime.fromtimestamp(c["notBefore"], UTC) if "notBefore" in c else None
    options = {**names, "not_before": not_before, "timeout": c.get("timeout"), "on_progress": on_progress}
    if c["op"] == "start":
        pending = client.start(c["method"], *params, **options)
        out.update(reference=pending.reference, value=pending.no_callback)
    elif c["op"] == "resume":
        out["value"] = client.resume(c["reference"], on_progress=on_progress).wait(c.get("timeout"))
    else:
        value = client.call(c["method"], *params, **options)
        out["value"] = value == SAMPLE if c["op"] == "sample" else value
    out["token"] = client.token


def run(c):
    out = {"id": c["id"], "kind": "result", "progress": []}
    try:
        if c["op"] == "open":
            open_client(c, out)
        elif c["op"] == "handled":
            out["value"] = " ".join(handled[c["client"]])
        else:
            use_client(c, out)
    except srgp.CallError as error:
        out.update(kind=KINDS[type(error)], text=str(error), code=getattr(error, "code", 0))
        out.update(reference=error.reference, status=error.status, unreachable=error.unreachable)
    except xmlrpc.client.Fault as fault:
        out.update(kind="xmlrpc fault", text=fault.faultString, code=fault.faultCode)
    except xmlrpc.client.ProtocolError as error:
        out.update(kind="xmlrpc status", status=error.errcode)
    except ValueError as error:
        out.update(kind="not sent", text=str(error))
    except Exception:
        out.update(kind="crash", text=traceback.format_exc())
    with printing:
        print(json.dumps(out), flush=True)


for line in sys.stdin:
    threading.Thread(target=run, args=(json.loads(line),), daemon=True).start()
