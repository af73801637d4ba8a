"""References and retries for xmlrpc.client."""

import contextlib
import functools
import ssl
import threading
import time
import xmlrpc.client
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any
from urllib.parse import urlsplit

from ._answer import fault_error
from ._call import Call, order_key_header
from ._errors import Fault
from ._http import Endpoint, NoReply
from ._reply import Reply

# The Reference and the Order-Key that Transport.using has set.
_names: ContextVar[tuple[str | None, str | None]] = ContextVar("names", default=(None, None))


class Transport(xmlrpc.client.Transport):
    """Gives each call of a ServerProxy a Reference, and repeats it until it has its answer.

        server = xmlrpc.client.ServerProxy(url, transport=srgp.Transport(url))

    ServerProxy does not tell a transport whether its URL is https, so this takes the URL too. Results, the
    backend's faults and the backend's statuses are as before. All else is a CallError. Threads can share one.

    timeout bounds each call, in seconds. The other arguments are as for Client, or for xmlrpc.client.Transport.
    """

    def __init__(
        self,
        url: str,
        *,
        key: str | None = None,
        headers: Mapping[str, str] | None = None,
        patience: float | None = None,
        timeout: float | None = None,
        ssl_context: ssl.SSLContext | None = None,
        use_datetime: bool = False,
        use_builtin_types: bool = False,
    ) -> None:
        super().__init__(use_datetime, use_builtin_types)
        self._new_endpoint = functools.partial(Endpoint, key=key, headers=headers or {}, tls=ssl_context)
        self._home = urlsplit(self._new_endpoint(url).url)
        self._patience = patience
        self._timeout = timeout
        self._lock = threading.Lock()
        self._endpoints: dict[str, Endpoint] = {}

    @staticmethod
    @contextlib.contextmanager
    def using(*, reference: str | None = None, order_key: str | None = None) -> Iterator[None]:
        """Sets the Reference of the one call in a with block, or the Order-Key of all its calls."""
        outer_reference, outer_key = _names.get()
        reset = _names.set(
            (outer_reference if reference is None else reference, outer_key if order_key is None else order_key)
        )
        try:
            yield
        finally:
            _names.reset(reset)

    def request(self, host: Any, handler: str, request_body: Any, verbose: bool = False) -> Any:
        reference, order_key = _names.get()
        call = _HeldCall(self._endpoint(host, handler), reference, self._patience)
        headers = {"Reference": call.reference, "Content-Type": "text/xml"}
        if order_key is not None:
            headers["Order-Key"] = order_key_header(order_key)
        call.begin(self._timeout)
        reply = call.post_until_answered(headers, request_body)
        if reply.status != 200:
            place = self._home.netloc + handler
            raise xmlrpc.client.ProtocolError(place, reply.status, str(reply), dict(reply.headers.items()))
        parser, unmarshaller = self.getparser()
        parser.feed(reply.body)
        parser.close()
        try:
            return unmarshaller.close()
        except xmlrpc.client.Fault as fault:
            error = fault_error(call.reference, reply.state or "done", fault.faultCode, str(fault.faultString))
            if isinstance(error, Fault):
                raise
            raise error from None

    def close(self) -> None:
        with self._lock:
            for endpoint in self._endpoints.values():
                endpoint.close()

    def _endpoint(self, host: str, handler: str) -> Endpoint:
        """host may have a user and a password."""
        if host.rpartition("@")[2].lower() != self._home.netloc.lower():
            raise ValueError(f"this transport is for {self._home.netloc}, and the ServerProxy is for another host")
        address = f"{self._home.scheme}://{host}{handler}"
        with self._lock:
            if address not in self._endpoints:
                self._endpoints[address] = self._new_endpoint(address)
            return self._endpoints[address]


class _HeldCall(Call):
    """An XML-RPC call, whose POST is held until it ends."""

    def post_until_answered(self, headers: dict[str, str], body: bytes) -> Reply:
        while True:
            self.check_time()
            # Only srgpd can be asked about a call, so any other server is given as long as it takes.
            wait = self.wait if self.endpoint.is_srgpd else 24 * 3600
            began = time.monotonic()
            reply = self.send("POST", lambda _: headers, body, wait)
            may_have_timed_out = time.monotonic() - began > 1
            if isinstance(reply, Reply) and self._is_answer(reply):
                return reply
            self._sleep(self.pause_after(reply))
            if self.sent and (may_have_timed_out or not self.endpoint.is_srgpd):
                self._watch(reply)

    def _is_answer(self, reply: Reply) -> bool:
        if reply.state:
            return reply.status != 202
        return reply.status == 200 and not self.endpoint.is_srgpd and b"<methodResponse" in reply.body

    def _watch(self, failure: Reply | NoReply) -> None:
        """Returns once it is time to POST again: that would get the answer at once, or srgpd has no such call.

        A long call outlasts a proxy's timeout in this way. A server that is not srgpd is never sent a call twice.
        """
        verbs = ["POLL", "GET"]
        headers = {"Reference": self.reference}
        while verbs:
            self.check_time()
            headers["Wait"] = f"{self.wait:.3f}"
            reply = self.send(verbs[0], lambda _: headers, None, self.wait)
            if isinstance(reply, NoReply):
                self._sleep(self.pause_after(reply))
            elif reply.state in ("queued", "running") and reply.status in (200, 202, 304):
                self.note_success()
                if reply.header("ETag"):
                    headers["If-None-Match"] = reply.header("ETag")
                self._sleep(1 - reply.took)
            elif reply.state or reply.knows_no_call:
                return
            elif reply.is_blocked:
                verbs.pop(0)
            else:
                self._sleep(self.pause_after(reply))
        if not self.endpoint.is_srgpd:
            raise self.error(f"{failure}; the server does not seem to be srgpd, so the call was not repeated")

    def _sleep(self, pause: float) -> None:
        time.sleep(max(min(pause, self.time_left), 0))
