"""Prints what Python's client gets from the demo methods at a URL."""

import datetime
import sys
import xmlrpc.client

server = xmlrpc.client.ServerProxy(sys.argv[1], allow_none=True, use_builtin_types=True)
for value in [
    None,
    -2147483648,
    True,
    -0.1,
    "",
    " <a> & é😀\n",
    datetime.datetime(2024, 3, 1, 8, 0, 5),
    b"\x00\xff",
    [],
    {"a": [1, {"b": False}]},
]:
    print(repr(server.demo.echo(value)))
try:
    server.demo.fail()
except xmlrpc.client.Fault as fault:
    print("fault", fault.faultCode, fault.faultString)

batch = xmlrpc.client.MultiCall(server)
batch.demo.echo(1)
batch.demo.fail()
print(batch().results)
print("demo.echo" in server.system.listMethods(), server.system.methodHelp("demo.echo"))
