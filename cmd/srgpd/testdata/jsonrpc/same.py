"""Makes the same calls to a server's XML-RPC, and through a gateway to its JSON-RPC, and compares the answers.

Its arguments are the kind of server, and those two URLs.
"""

import datetime
import sys
import xmlrpc.client

kind, direct_url, gateway_url = sys.argv[1:]
direct, gateway = (xmlrpc.client.ServerProxy(url, allow_none=True) for url in (direct_url, gateway_url))


def answer(server, method, params):
    try:
        return getattr(server, method)(*params)
    except xmlrpc.client.Fault as fault:
        return "fault", fault.faultCode, fault.faultString


def typed(value):
    """Python takes 1, 1.0 and True for equal."""
    if isinstance(value, dict):
        return {key: typed(member) for key, member in value.items()}
    if isinstance(value, list):
        return [typed(element) for element in value]
    return type(value).__name__, value


def same(method, *params, holding):
    want, got = answer(direct, method, params), answer(gateway, method, params)
    assert typed(got) == typed(want), f"{method} gave\n{got!r}\nand directly\n{want!r}"
    assert holding in repr(got), f"{method} gave {got!r}"
    print(method)


def tryton():
    context = {"company": 1}
    data = bytes(range(256))
    [file] = gateway.model.ir.attachment.create([{"name": "é <&>", "resource": "party.party,1", "data": data}], context)
    assert direct.model.ir.attachment.read([file], ["data"], context)[0]["data"] == data
    at = datetime.datetime(2031, 2, 3, 4, 5, 6)
    job = {"interval_number": 1, "interval_type": "days", "next_call": at, "active": False}
    job["method"] = direct.model.ir.cron.fields_get(["method"], context)["method"]["selection"][0][0]
    [cron] = gateway.model.ir.cron.create([job], context)

    same("model.ir.attachment.read", [file], ["name", "data", "link"], context, holding="Binary")
    same("model.ir.cron.read", [cron], ["next_call", "create_date", "active"], context, holding="20310203T04:05:06")
    same("model.currency.currency.read", [1], ["rounding", "digits"], context, holding="Decimal")
    same("model.ir.date.today", context, holding="'date'")
    same("model.party.party.fields_get", ["name", "addresses"], context, holding="one2many")
    same("model.sale.sale.create", [{"reference": "no party", "company": 1}], context, holding="'fault', 1,")
    same("model.party.party.search", [["absent", "=", 1]], 0, None, None, context, holding="'fault', 255,")
    stale = {"_timestamp": {"party.party,1": "1"}}
    same("model.party.party.write", [1], {"name": "Shop"}, stale, holding="'fault', 4,")
    same("common.db.login", "admin", {}, holding="'fault', 3,")


def aria2():
    token = "token:s"
    gid = gateway.aria2.addUri(token, [gateway_url + "/é"], {"pause": True, "split": "3"})
    same("aria2.tellStatus", token, gid, holding="'paused'")
    same("aria2.getOption", token, gid, holding="'split': '3'")
    same("aria2.tellWaiting", token, 0, 10, holding="/%C3%A9")
    same("aria2.getVersion", token, holding="enabledFeatures")
    same("system.listMethods", holding="aria2.addUri")
    same("aria2.tellStatus", token, "0" * 15 + "1", holding="'fault', 1,")
    same("aria2.addTorrent", token, xmlrpc.client.Binary(b"d1:a"), holding="'fault', 1,")
    same("aria2.getVersion", "token:wrong", holding="Unauthorized")
    same("aria2.absent", token, holding="'fault', 1,")
    calls = [{"methodName": "aria2.getUris", "params": [token, g]} for g in (gid, "x")]
    same("system.multicall", calls, holding="faultString")


def nzbget():
    nzb = b'<nzb><file subject="a"><groups><group>a</group></groups><segments>'
    nzb += b'<segment bytes="1" number="1">a@b</segment></segments></file></nzb>'
    added = gateway.append('é "method".nzb', xmlrpc.client.Binary(nzb), "", 0, False, True, "", 0, "all")
    assert added > 0, added
    same("listgroups", 0, holding="é")
    same("listfiles", 0, 0, added, holding="FileSizeLo")
    same("editqueue", "GroupSetPriority", "50", [added], holding="True")
    same("config", holding="ControlPort")
    same("version", holding=".")
    same("rate", "fast", holding="'fault', 2,")
    same("absent", holding="'fault', 1,")


globals()[kind]()
