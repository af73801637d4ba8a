"""A stand-in for the JSON-2 API of Odoo 19, which refuses what Odoo refuses.

Its database is "shop". The key "key-of-ann" may read /doc-bearer, and "key-of-bob" may not.
GET /orders lists the references of the orders that it has. It hangs up on the first create of an order
whose reference starts with LOST-BEFORE or LOST-AFTER, before or after making it.
"""

import inspect
import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

USERS = {"key-of-ann": (2, "ann"), "key-of-bob": (6, "bob")}


class Raised(Exception):
    def __init__(self, status, name, message):
        self.status, self.name, self.message = status, name, message


class HangUp(Exception):
    pass


def model_method(function):
    function.of_model = True
    return function


class Model:
    def __init__(self, ids, uid):
        self.ids, self.uid = ids, uid

    def _records(self):
        if any(i not in self.rows for i in self.ids):
            raise Raised(404, "odoo.exceptions.MissingError", "That record is gone.")
        return [self.rows[i] for i in self.ids]

    @model_method
    def create(self, vals_list):
        made = []
        for vals in [vals_list] if isinstance(vals_list, dict) else vals_list:
            if "partner_id" not in vals:
                raise Raised(422, "odoo.exceptions.ValidationError", "A partner is needed.")
            made.append(max(self.rows, default=0) + 1)
            self.rows[made[-1]] = {"id": made[-1], **vals, "partner_id": [vals["partner_id"], "A partner"]}
        return made

    @model_method
    def search(self, domain, offset=0, limit=None, order=None):
        found = [i for i, row in self.rows.items() if all(row.get(field) == value for field, _, value in domain)]
        return found[offset:][:limit]

    @model_method
    def search_read(self, domain=None, fields=None, offset=0, limit=None, order=None, **read_kwargs):
        return type(self)(self.search(domain or [], offset, limit), self.uid).read(fields)

    def read(self, fields=None, load="_classic_read"):
        return [{key: row.get(key, False) for key in ["id", *(fields or row)]} for row in self._records()]

    def write(self, vals):
        for row in self._records():
            row.update(vals)
        return True

    def unlink(self):
        if self.uid != 2:
            raise Raised(403, "odoo.exceptions.AccessError", "Only Ann deletes.")
        for row in self._records():
            del self.rows[row["id"]]
        return True


class Users(Model):
    rows = {uid: {"id": uid, "login": login} for uid, login in USERS.values()}

    @model_method
    def context_get(self):
        return {"lang": "en_US", "tz": False, "uid": self.uid}


class Partners(Model):
    rows = {1: {"id": 1, "name": "A partner"}}

    def write(self, values):  # an override, with another name than the documented one
        return super().write(values)


class Orders(Model):
    rows = {}
    dropped = set()

    @model_method
    def create(self, vals_list):
        reference = str(vals_list.get("client_order_ref")) if isinstance(vals_list, dict) else ""
        drops = reference.startswith("LOST") and reference not in self.dropped
        self.dropped.add(reference)
        made = [] if drops and "BEFORE" in reference else super().create(vals_list)
        if drops:
            raise HangUp
        return made

    def action_confirm(self):
        self.write({"state": "sale"})

    def add_note(self, text, *, loud=False):
        return self.write({"note": text.upper() if loud else text})

    @model_method
    def quote(self, count):
        if count < 0:
            raise Raised(422, "odoo.addons.shop.models.order.QuoteError", "Not so few.")
        return 10 / count


MODELS = {"res.users": Users, "res.partner": Partners, "sale.order": Orders}


def document(model):
    methods = {}
    for name in [name for name in dir(model) if not name.startswith("_") and callable(getattr(model, name))]:
        first = getattr(next(parent for parent in reversed(model.mro()) if hasattr(parent, name)), name)
        parameters = list(inspect.signature(first).parameters.values())[1:]
        kinds = {p.name: {} if p.kind == p.POSITIONAL_OR_KEYWORD else {"kind": p.kind.name} for p in parameters}
        methods[name] = {"parameters": kinds, **({"api": ["model"]} if hasattr(first, "of_model") else {})}
    return {"methods": methods}


def run(model, name, uid, ids=(), context=None, **keywords):
    if name.startswith("_"):
        raise Raised(403, "odoo.exceptions.AccessError", "That method is private.")
    method = getattr(model, name, None)
    if not callable(method):
        raise Raised(404, "werkzeug.exceptions.NotFound", f"no method {name}")
    if ids and hasattr(method, "of_model"):
        raise Raised(422, "werkzeug.exceptions.UnprocessableEntity", f"{name} takes no ids")
    try:
        inspect.signature(method).bind(None, **keywords)
    except TypeError as error:
        raise Raised(422, "werkzeug.exceptions.UnprocessableEntity", str(error)) from error
    return method(model(list(ids), uid), **keywords)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    lock = threading.Lock()

    def log_message(self, *args):
        pass

    def send(self, status, body, content_type="application/json; charset=utf-8"):
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        if status == 401:
            self.send_header("WWW-Authenticate", "bearer")
        self.end_headers()
        self.wfile.write(body.encode())

    def serve(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if self.path not in ("/web/version", "/orders") and self.headers.get("X-Odoo-Database") != "shop":
            return self.send(404, "<!DOCTYPE html><p>No database is selected</p>", "text/html")
        try:
            with self.lock:
                result = self.route(body)
        except HangUp:
            self.close_connection = True
        except Raised as error:
            self.fail(error)
        except Exception as error:
            self.fail(Raised(500, "builtins." + type(error).__name__, str(error)))
        else:
            self.send(200, json.dumps(result))

    do_GET = do_POST = serve

    def fail(self, e):
        debug = f"Traceback\n{e.name}: {e.message}\n"
        exception = {"name": e.name, "message": e.message, "arguments": [e.message], "context": {}, "debug": debug}
        self.send(e.status, json.dumps(exception))

    def route(self, body):
        if self.path == "/web/version":
            return {"version_info": [19, 0, 0, "final", 0, ""], "version": "19.0"}
        if self.path == "/orders":
            return [row.get("client_order_ref") for row in Orders.rows.values()]
        routes = r"POST /json/2/([^/]+)/([^/]+)|GET /doc-bearer/([^/]+)\.json"
        call = re.fullmatch(routes, f"{self.command} {self.path}")
        if not call:
            raise Raised(404, "werkzeug.exceptions.NotFound", "no such route")
        if body and self.headers.get_content_type() != "application/json":
            raise Raised(415, "werkzeug.exceptions.UnsupportedMediaType", "send JSON")
        if "Cookie" in self.headers:
            raise Raised(403, "werkzeug.exceptions.Forbidden", "a session, and a database in a header")
        scheme, _, key = self.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or key not in USERS:
            raise Raised(401, "werkzeug.exceptions.Unauthorized", "wrong key")
        uid, model = USERS[key][0], call[1] or call[3]
        if call[3] and uid != 2:
            raise Raised(403, "odoo.exceptions.AccessError", "Only Ann reads the documentation.")
        if model not in MODELS:
            raise Raised(404, "werkzeug.exceptions.NotFound", f"the model {model!r} does not exist")
        if call[3]:
            return document(MODELS[model])
        arguments = json.loads(body or "{}")
        if not isinstance(arguments.get("context", {}), dict):
            raise TypeError("the context is not a map")
        return run(MODELS[model], call[2], uid, **arguments)


server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
