# Code generated from clients/python/srgp by "go test ./examples -update". DO NOT EDIT.
# It needs only the standard library: copy it beside your program.

"""A worker for srgpd, which runs the methods of an endpoint:

    import srgp_worker as worker

    @worker.method("math.add")
    def add(a, b):
        "Adds two numbers."
        return a + b

    worker.serve()

A method runs on a thread of its own, where worker.call() gives its Call. It raises Fault to answer with
a fault, and Unknown if it cannot tell whether its work was done. Any other exception gives fault -32500.
"""

from __future__ import annotations

# _errors.py


class CallError(Exception):
    """Why a call gave no result."""

    reference: str = ""
    # The HTTP status of a request that was refused, or 0.
    status: int = 0
    # Whether the client gave up on reaching the server.
    unreachable: bool = False


class Fault(CallError):
    """The method ran, and failed. A worker's method raises this to answer with a fault."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code = code
        self.text = text

    def __str__(self) -> str:
        return str(self.text)


class NotRun(CallError):
    """The call has not run, and will not."""


class NotSent(CallError):
    """This try was refused, or never arrived. You chose the Reference, so an earlier try may have run."""


class Unknown(CallError):
    """The call may have run. Do not make it again under another Reference without finding out.

    A worker's method raises this when it cannot tell whether its work was done, as after a timeout of its own.
    The call then ends unknown, where a fault might be run again. The message is for the caller, and is not logged.
    """


class StoppedWaiting(Unknown):
    """The call may be under way, and the client stopped waiting. Its Reference can still fetch the answer."""


class NoResult(CallError):
    """The call ran, and its result has expired or cannot be read."""

# _signatures.py

import inspect
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any

_TYPE_NAMES: dict[Any, str] = {
    type(None): "nil",
    bool: "boolean",
    int: "int",
    float: "float",
    str: "string",
    bytes: "binary",
    datetime: "date",
    list: "array",
    tuple: "array",
    Sequence: "array",
    dict: "map",
    Mapping: "map",
}


def _hints_of(annotated: Any, include_extras: bool = False) -> dict[str, Any]:
    """Hints may name what only a type checker imports, or be any expression. Then they are left out."""
    try:
        return typing.get_type_hints(annotated, include_extras=include_extras)
    except Exception:
        return {}


def _members_of(hint: Any, enclosing: tuple[Any, ...]) -> list[dict[str, Any]]:
    members = []
    marked = _hints_of(hint, include_extras=True)
    for name, inner in _hints_of(hint).items():
        # __optional_keys__ misses a NotRequired that was written as a string.
        optional = name in hint.__optional_keys__ or typing.get_origin(marked[name]) is typing.NotRequired
        members.append({"name": name, "optional": optional, **_tree_of(inner, enclosing)})
    return members


def _tree_of(hint: Any, enclosing: tuple[Any, ...] = ()) -> dict[str, Any]:
    """A type that the gateway has no name for, or that contains itself, is any."""
    kind = typing.get_origin(hint) or hint
    inner = typing.get_args(hint)
    if kind in (typing.Union, types.UnionType) and len(inner) == 2 and type(None) in inner:
        other = next(choice for choice in inner if choice is not type(None))
        return {**_tree_of(other, enclosing), "nullable": True}
    if typing.is_typeddict(hint) and hint not in enclosing:
        members = _members_of(hint, (*enclosing, hint))
        return {"type": "map", "members": members} if members else {"type": "map"}
    tree: dict[str, Any] = {"type": _TYPE_NAMES.get(kind, "any") if isinstance(kind, type) else "any"}
    if inner and kind in (list, Sequence, dict, Mapping):
        tree["items"] = _tree_of(inner[-1], enclosing)
    return tree


def _typed(key: str, hint: Any) -> dict[str, Any]:
    tree = _tree_of(hint)
    return {key: tree["type"], "tree": tree} if len(tree) > 1 else {key: tree["type"]}


def signatures_of(function: Callable[..., Any]) -> list[dict[str, Any]]:
    """Returns one for each number of parameters that defaults allow, the longest first."""
    try:
        declared = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    hints = _hints_of(function)
    params = []
    needed = 0
    for param in declared:
        if param.kind in (param.KEYWORD_ONLY, param.VAR_KEYWORD):
            continue
        repeats = param.kind is param.VAR_POSITIONAL
        params.append({"name": param.name, "repeats": repeats, **_typed("type", hints.get(param.name))})
        if param.default is param.empty and not repeats:
            needed += 1
    result = _typed("returns", hints.get("return"))
    counts = range(len(params), needed - 1, -1)
    has_rest = bool(params) and params[-1]["repeats"]
    return [{**result, "params": params[:n]} for n in counts if not (has_rest and n == len(params) - 1)]

# _values.py

import base64
import math
from collections.abc import Callable
from datetime import datetime
from typing import Any


def read_members(members: dict[str, Any]) -> dict[str, Any]:
    return {key: read_value(value) for key, value in members.items()}


_READERS: dict[str, Callable[[Any], Any]] = {
    "$int": int,
    "$float": float,
    "$date": datetime.fromisoformat,
    "$binary": base64.b64decode,
    "$map": read_members,
}


def _tag(members: dict[str, Any]) -> str | None:
    """Returns an object's only key, if that is one of the form's own."""
    key = next(iter(members), None)
    return key if len(members) == 1 and key in _READERS else None


def read_value(value: Any) -> Any:
    """Turns what json.loads gave into Python's types."""
    if isinstance(value, list):
        return [read_value(item) for item in value]
    if not isinstance(value, dict):
        return value
    tag = _tag(value)
    return _READERS[tag](value[tag]) if tag else read_members(value)


def write_value(value: Any) -> Any:
    """Makes a value ready for json.dumps. A datetime with no zone is in local time."""
    if isinstance(value, (list, tuple)):
        return [write_value(item) for item in value]
    if isinstance(value, dict):
        members = {key: write_value(item) for key, item in value.items()}
        return {"$map": members} if _tag(members) else members
    if isinstance(value, (bytes, bytearray)):
        return {"$binary": base64.b64encode(value).decode()}
    if isinstance(value, datetime):
        return {"$date": (value if value.tzinfo else value.astimezone()).isoformat()}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value).upper().replace("NAN", "NaN")}
    return value

# worker.py

import asyncio
import contextlib
import inspect
import itertools
import json
import os
import signal
import socket
import ssl
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import urlsplit


__all__ = ["Call", "Fault", "Unknown", "call", "method", "serve"]

Function = TypeVar("Function", bound=Callable[..., Any])

_methods: dict[str, Callable[..., Any]] = {}
_local = threading.local()
_pipes: tuple[int, int] | None = None

if os.environ.pop("SRGP_STDIO", None):
    # From here on no print, C library or child can reach the gateway's pipes.
    _pipes = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr


class Call:
    """What a method can know of its call."""

    def __init__(self, link: _Link, number: int, data: dict[str, Any]) -> None:
        self.reference: str = data["reference"]
        self.traceparent: str = data.get("traceparent", "")
        self.client: str = data["client"]
        # None without a Token. What is set or deleted here is kept for the session's next call.
        self.session: dict[str, Any] | None = None if data["session"] is None else read_members(data["session"])
        # Set if the caller cancels, or the call times out. What the method then returns is its answer.
        self.cancelled = threading.Event()
        self._link, self._number, self._text, self._reporting = link, number, "", False

    def progress(self, text: str) -> None:
        """Says how far the call has come. It is cheap: only the latest is sent, one at a time."""
        self._text = text
        if not self._reporting:
            self._reporting = True
            asyncio.run_coroutine_threadsafe(self._report(), self._link.loop)

    async def _report(self) -> None:
        sent = self._text
        await self._link.ask("progress", {"call": self._number, "text": str(sent)})
        self._reporting = False
        if self._text != sent:
            self.progress(self._text)


def method(name: str) -> Callable[[Function], Function]:
    """Offers a function under a name. Its docstring, its parameters' names and its type hints describe it."""

    def offer(function: Function) -> Function:
        _methods[name] = function
        return function

    return offer


def call() -> Call:
    """Returns the call that this thread is running."""
    current: Call = _local.call
    return current


def _run(current: Call, data: dict[str, Any]) -> dict[str, Any]:
    _local.call, function = current, _methods.get(data["method"])
    if function is None:
        raise Fault(-32601, f"there is no method {data['method']!r}")
    params = read_value(data["params"])
    try:
        inspect.signature(function).bind(*params)
    except TypeError as error:
        raise Fault(-32602, f"{data['method']}: {error}") from None
    return {"response": write_value(function(*params))}


def _frame(message: dict[str, Any]) -> bytes:
    body = json.dumps(message).encode()
    return len(body).to_bytes(4, "little") + body


class _Link:
    """One connection. Only the event loop's thread touches it."""

    def __init__(self, reader: asyncio.StreamReader, write: Callable[[bytes], object]) -> None:
        self.reader, self.write, self.loop = reader, write, asyncio.get_running_loop()
        self.numbers, self.limit, self.leaving = itertools.count(), 2**31, False
        self.pending: dict[int, asyncio.Future[dict[str, Any]]] = {}
        self.calls: dict[int, Call] = {}

    def ask(self, kind: str, data: dict[str, Any]) -> asyncio.Future[dict[str, Any]]:
        number = next(self.numbers)
        self.write(_frame({"type": kind, "id": number, "data": data}))
        return self.pending.setdefault(number, self.loop.create_future())

    async def listen(self) -> None:
        while True:
            size = int.from_bytes(await self.reader.readexactly(4), "little")
            message = json.loads(await self.reader.readexactly(size))
            kind, number, data = message.get("type"), message["id"], message.get("data", {})
            if kind is None:
                self.limit = data.get("limit", self.limit)
                self.pending.pop(number).set_result(message)
            elif kind == "call" and self.leaving:
                self.write(_frame({"id": number, "error": 3}))
            elif kind == "call":
                threading.Thread(target=self.answer, args=(self.begin(number, data), data), daemon=True).start()
            else:
                if kind == "cancel" and data["call"] in self.calls:
                    self.calls[data["call"]].cancelled.set()
                known = kind in ("cancel", "ping")
                self.write(_frame({"id": number, "data": {}} if known else {"id": number, "error": 1}))

    def begin(self, number: int, data: dict[str, Any]) -> Call:
        return self.calls.setdefault(number, Call(self, number, data))

    def answer(self, current: Call, data: dict[str, Any]) -> None:
        try:
            reply = _run(current, data)
        except Unknown as error:
            frame = _frame({"id": current._number, "error": {"code": 4, "message": str(error)[:500]}})
            self.loop.call_soon_threadsafe(self.end, current._number, frame)
            return
        except BaseException as error:
            if not isinstance(error, Fault):
                traceback.print_exc()
            reply = {"fault": {"code": error.code if isinstance(error, Fault) else -32500, "text": str(error)}}
        try:
            before = data["session"] or {}
            after = {key: write_value(value) for key, value in (current.session or {}).items()}
            changed = (key for key in {*before, *after} if repr(before.get(key)) != repr(after.get(key)))
            reply["session"] = {key: after.get(key) for key in changed}
            frame = _frame({"id": current._number, "data": reply})
            limit = data.get("limit", self.limit)
            if len(frame) > limit:
                raise ValueError(f"it is over the gateway's limit of {limit} bytes")
        except (TypeError, ValueError, RecursionError) as error:
            fault = {"code": -32603, "text": f"{data['method']} ran, and its result cannot be sent: {error}"}
            frame = _frame({"id": current._number, "data": {"fault": fault}})
        self.loop.call_soon_threadsafe(self.end, current._number, frame)

    def end(self, number: int, frame: bytes) -> None:
        self.write(frame)
        del self.calls[number]

    async def attend(self, hello: dict[str, Any], stop: asyncio.Event) -> None:
        refusal = (await self.ask("hello", hello)).get("error")
        if refusal:
            raise PermissionError(f"the gateway refused this worker: {refusal}")
        await stop.wait()
        await self.ask("hello", {**hello, "concurrency": 0})
        self.leaving = True
        while self.calls:
            await asyncio.sleep(0.05)
        await self.ask("ping", {})  # whose reply shows that the answers before it have arrived

    async def serve(self, hello: dict[str, Any], stop: asyncio.Event) -> None:
        tasks = [asyncio.create_task(self.attend(hello, stop)), asyncio.create_task(self.listen())]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in tasks:
            task.cancel()
        for current in self.calls.values():
            current.cancelled.set()
        self.write = len  # nobody is left to write to
        for outcome in await asyncio.gather(*tasks, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome


def _forget_signals() -> None:
    """Keeps a forked child's SIGTERM from being taken for the worker's."""
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)


async def _serve(hello: dict[str, Any]) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    with contextlib.suppress(NotImplementedError):
        loop.add_signal_handler(signal.SIGTERM, stop.set)
        os.register_at_fork(after_in_child=_forget_signals)
    if _pipes:
        reader = asyncio.StreamReader()
        await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(reader), open(_pipes[0], "rb", 0))
        out, _ = await loop.connect_write_pipe(asyncio.Protocol, open(_pipes[1], "wb", 0))
        with contextlib.suppress(EOFError):
            await _Link(reader, out.write).serve(hello, stop)
        return
    gateway = urlsplit(os.environ.get("SRGP_GATEWAY", ""))
    if gateway.scheme not in ("workers", "workers+tls") or not gateway.port:
        sys.exit("no gateway started this worker, so it needs one to dial: set SRGP_GATEWAY to workers://HOST:PORT")
    secure = ssl.create_default_context() if gateway.scheme == "workers+tls" else None
    while not stop.is_set():
        try:
            reader, writer = await asyncio.open_connection(gateway.hostname, gateway.port, ssl=secure)
            connection = writer.get_extra_info("socket")
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            if hasattr(socket, "TCP_KEEPIDLE"):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 15)
            with contextlib.closing(writer):
                await _Link(reader, writer.write).serve({**hello, "key": os.environ.get("SRGP_WORKER_KEY")}, stop)
        except PermissionError as error:
            sys.exit(str(error))
        except (OSError, EOFError, LookupError, ValueError) as error:
            print(f"no connection to the gateway: {error}", file=sys.stderr)
            await asyncio.sleep(1)


def serve(concurrency: int = 8) -> None:
    """Takes calls until the gateway lets go, or until SIGTERM and the end of those that are running."""
    methods = [
        {"name": name, "help": inspect.getdoc(function) or "", "signatures": signatures_of(function)}
        for name, function in _methods.items()
    ]
    asyncio.run(_serve({"methods": methods, "concurrency": concurrency}))
