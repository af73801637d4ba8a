"""What a script for Odoo's XML-RPC does. Its arguments are the URL, the login and the key."""

import datetime
import sys
import xmlrpc.client

url, login, key = sys.argv[1:]
common = xmlrpc.client.ServerProxy(url + "/xmlrpc/2/common")
models = xmlrpc.client.ServerProxy(url + "/xmlrpc/2/object")
uid = common.authenticate("shop", login, key, {})


def call(method, *args, model="sale.order", password=key, database="shop", **keywords):
    try:
        return models.execute_kw(database, uid, password, model, method, args, keywords)
    except xmlrpc.client.Fault as fault:
        return fault.faultCode, fault.faultString


def expect(got, want):
    assert got == want, f"got {got!r}, want {want!r}"


def expect_fault(got, code, text):
    assert got[0] == code and text in got[1], f"got {got!r}, want {code} with {text!r}"


expect(common.version()["server_serie"], "19.0")
expect(uid, {"ann": 2, "bob": 6}[login])
expect(common.login("shop", "somebody else", key), False)
expect(common.authenticate("shop", login, "wrong", {}), False)

values = {"partner_id": 1, "client_order_ref": login + "-é", "at": datetime.datetime(2030, 1, 2, 3, 4, 5), "pdf": b"\0"}
order = call("create", values)
expect(type(order), int)
expect(call("create", values), order)
expect(call("create", [{"partner_id": 1, "client_order_ref": login + "-2"}]), [order + 1])
expect(call("search", [["client_order_ref", "=", login + "-é"]], 0, 5), [order])
expect(call("write", [order], {"total": 1.5}, context={"lang": "fr_FR"}), True)
saved = {"at": "2030-01-02 03:04:05", "pdf": "AA==", "total": 1.5}
expect(call("read", order, list(saved)), [{"id": order, **saved}])
expect(call("action_confirm", [order], context=False), None)
expect(models.execute("shop", uid, key, "sale.order", "read", [order], ["state"]), [{"id": order, "state": "sale"}])
expect(call("add_note", [order], text="hi", loud=True), True)
expect(call("write", [1], {"name": login}, model="res.partner"), True)
several = xmlrpc.client.MultiCall(models)
several.execute("shop", uid, key, "sale.order", "search", [["id", "=", order]])
several.execute("shop", uid, key, "sale.order", "read", [order], ["total"])
expect(list(several()), [[order], [{"id": order, "total": 1.5}]])

expect(call("create", {"client_order_ref": "no partner"}), (2, "A partner is needed."))
expect(call("read", [999]), (2, "That record is gone."))
expect(call("quote", count=-1), (2, "Not so few."))
expect(call("search", [], model="no.such"), (2, "Object no.such doesn't exist"))
expect(call("search", [], model="../../orders?"), (2, "Object ../../orders? doesn't exist"))
expect(call("search", [], password="wrong"), (3, "Access Denied"))
expect(call("search", [], password="two\nlines"), (3, "Access Denied"))
expect_fault(call("search", [], database="other"), 1, '"other" does not exist')
expect_fault(call("quote", count=0), 1, "ZeroDivisionError")
expect_fault(call("absent"), 1, "no method absent")
expect_fault(call("unlink"), 1, "ids")
expect_fault(call("write", [order], {}, vals={}), 1, "multiple values")
expect_fault(call("_records", [order]), 4, "private")

if login == "ann":  # who may read /doc-bearer
    expect(call("add_note", [order], "there"), True)
    expect(call("quote", 4), 2.5)
    expect_fault(call("add_note", [order], "there", True), 1, "takes 1 arguments by position")
    expect(call("unlink", [order, order + 1]), True)
    expect(call("search", [["id", "=", order]]), [])
else:
    expect_fault(call("add_note", [order], "there"), -32003, "does not describe sale.order.add_note")
    expect_fault(call("quote", 4), 1, "takes no ids")
    expect(call("unlink", [order]), (4, "Only Ann deletes."))
