"""Receives callbacks, and checks their signatures as Standard Webhooks describes."""

import base64
import hashlib
import hmac
import re
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Mapping
from http import HTTPStatus
from queue import Empty, SimpleQueue
from typing import Any
from urllib.parse import urlsplit
from wsgiref.types import StartResponse, WSGIEnvironment

from ._answer import Answer, json_object

# How many calls' callbacks a receiver can recognise as repeats.
_REMEMBERED = 100_000
# How many seconds a callback's time may be from ours.
_TOLERANCE = 300


class Notification:
    """A call's answer, sent by the server."""

    def __init__(self, message_id: str, answer: Answer) -> None:
        # The same each time that this callback is sent.
        self.id = message_id
        self.reference = answer.reference
        self._answer = answer

    def result(self) -> Any:
        """Returns the call's result, or raises its error, as Client.call does."""
        return self._answer.result()


def _key_of(secret: str) -> bytes:
    try:
        key = base64.b64decode(secret.strip().removeprefix("whsec_"), validate=True)
    except ValueError:
        key = b""
    if not key:
        raise ValueError("a receiver needs the server's signing secret, which is whsec_ and then base64")
    return key


class Receiver:
    """A WSGI application for NOTIFY. It drops repeats, and passes each answer to handle and to any waiting client.

    url: where the server can reach it.
    secret, others: a callback may be signed with any of them.
    handle: if it raises, the callback is sent again later. Repeats are remembered only in memory, so work that
        must not be repeated after a restart should be recorded with Notification.id.
    max_body: bounds a callback, in bytes. A client polls for a larger answer.
    """

    def __init__(
        self,
        url: str,
        secret: str,
        *others: str,
        handle: Callable[[Notification], object] | None = None,
        max_body: int = 32 << 20,
    ) -> None:
        if not urlsplit(url).hostname or not re.fullmatch("[!-~]+", url):
            raise ValueError("a receiver needs the whole URL at which the server can reach it, in ASCII")
        self.url = url
        self._keys = [_key_of(text) for text in (secret, *others)]
        self._handle = handle
        self._max_body = max_body
        self._lock = threading.Lock()
        # Both are by Notify-Id. A call's callbacks are being handled (False), or have been (True).
        self._seen: OrderedDict[str, dict[str, bool]] = OrderedDict()
        self._waiting: dict[str, list[SimpleQueue[Answer]]] = {}

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
        headers = {name[5:].replace("_", "-"): value for name, value in environ.items() if name.startswith("HTTP_")}
        length = environ.get("CONTENT_LENGTH") or ""
        size = min(int(length), self._max_body + 1) if length.isdecimal() else 0
        body = environ["wsgi.input"].read(size)
        if len(body) < size:
            status, text = 503, "the callback was cut short"
        else:
            status, text = self.receive(environ["REQUEST_METHOD"], headers, body)
        fields = [("Content-Type", "text/plain; charset=utf-8"), ("Allow", "NOTIFY")]
        start_response(f"{status} {HTTPStatus(status).phrase}", fields)
        return [text.encode()]

    def receive(self, verb: str, headers: Mapping[str, str], body: bytes) -> tuple[int, str]:
        """Takes one request from any framework, and returns the status and the text to answer with.

        What handle raises comes through, for the framework to log and to answer with 500.
        """
        fields = {name.lower(): value for name, value in headers.items()}
        if verb != "NOTIFY":
            return 405, "only NOTIFY is received here"
        if len(body) > self._max_body:
            return 400, f"the callback is over the limit of {self._max_body} bytes (max_body)"
        notify_id = self._verify(fields, body)
        if not notify_id:
            return 403, "the signature is wrong, or its time is over five minutes from ours"

        message_id = fields["webhook-id"]
        with self._lock:
            seen = self._seen.setdefault(notify_id, {})
            if message_id in seen:
                return (200, "") if seen[message_id] else (503, "this callback is still being handled")
            seen[message_id] = False
            if len(self._seen) > _REMEMBERED:
                self._seen.popitem(last=False)
            waiting = list(self._waiting.get(notify_id, ()))
        try:
            answer = Answer(fields["reference"], fields["call-state"], json_object(body))
            for answers in waiting:
                answers.put(answer)
            if self._handle:
                self._handle(Notification(message_id, answer))
        except BaseException:
            with self._lock:
                del seen[message_id]
            raise
        seen[message_id] = True
        return 200, ""

    def _verify(self, fields: dict[str, str], body: bytes) -> str | None:
        """Returns the Notify-Id of a genuine callback. Its signed id vouches for its Reference and Call-State."""
        message_id = fields.get("webhook-id", "")
        timestamp = fields.get("webhook-timestamp", "")
        if not re.fullmatch("[0-9]{1,12}", timestamp) or abs(time.time() - int(timestamp)) > _TOLERANCE:
            return None
        signed = f"{message_id}.{timestamp}.".encode() + body
        expected = [b"v1," + base64.b64encode(hmac.digest(key, signed, "sha256")) for key in self._keys]
        given = fields.get("webhook-signature", "").encode().split()
        if not any(hmac.compare_digest(ours, theirs) for ours in expected for theirs in given):
            return None
        digest = hashlib.sha256(f"{fields.get('reference', '')} {fields.get('call-state', '')}".encode()).hexdigest()
        match = re.fullmatch(f"msg_([^_]+)_{digest[:32]}", message_id)
        return match[1] if match else None

    def _await(self, notify_id: str, timeout: float) -> Answer | None:
        """Waits for the callback that a 202 promised. After None, the answer is polled for."""
        answers: SimpleQueue[Answer] = SimpleQueue()
        with self._lock:
            if notify_id in self._seen:
                timeout = min(timeout, 0.05)  # it came first; the pause spares a server that then says 202
            self._waiting.setdefault(notify_id, []).append(answers)
        try:
            answer = answers.get(timeout=timeout)
        except Empty:
            return None
        finally:
            with self._lock:
                self._waiting[notify_id].remove(answers)
                if not self._waiting[notify_id]:
                    del self._waiting[notify_id]
        return answer if answer.readable else None
