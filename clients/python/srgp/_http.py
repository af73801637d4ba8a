"""Makes HTTP requests. It never sends one again, and knows when none can have arrived."""

import base64
import contextlib
import gzip
import http.client
import io
import ipaddress
import os
import re
import selectors
import socket
import ssl
import threading
import time
import weakref
import zlib
from collections.abc import Callable, Mapping
from urllib.parse import SplitResult, quote, unquote, urljoin, urlsplit
from urllib.request import getproxies, proxy_bypass

from ._reply import Reply

_MOST_REDIRECTS = 10
_MOST_IDLE = 16
_OWN_HEADERS = {"reference", "idempotency-key", "token", "wait", "notify", "not-before", "order-key"}

_Idle = list[tuple[str, http.client.HTTPConnection]]


class NoReply(Exception):
    """A request ended with no status."""

    def __init__(self, cause: str, *, sent: bool, lasting: bool = False) -> None:
        super().__init__(cause)
        # Whether a server may have got the request.
        self.sent = sent
        # Whether another try would end in the same way.
        self.lasting = lasting


class _WholeLines(io.BufferedReader):
    def readline(self, size: int | None = -1, /) -> bytes:
        line = super().readline(size)
        if not line.endswith(b"\n") and len(line) != size:
            raise EOFError("the connection ended before its answer did")
        return line


class _Response(http.client.HTTPResponse):
    """http.client's own takes a reply that is cut short in its headers for a whole one."""

    def begin(self) -> None:
        self.fp = _WholeLines(self.fp.detach())
        super().begin()


def _origin(url: str) -> str:
    parts = urlsplit(url)
    usual_port = ":443" if parts.scheme == "https" else ":80"
    return f"{parts.scheme}://{parts.netloc.lower().removesuffix(usual_port)}"


def _with_tls(url: str) -> str:
    return re.sub("^http:", "https:", url)


def _basic(parts: SplitResult) -> str:
    credentials = f"{unquote(parts.username or '')}:{unquote(parts.password or '')}"
    return "Basic " + base64.b64encode(credentials.encode()).decode()


def _parse(url: str) -> SplitResult:
    """Its error does not quote the URL, which may hold a password."""
    with contextlib.suppress(ValueError):
        parts = urlsplit(url.strip())
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return parts
    raise ValueError("an endpoint is a URL such as http://127.0.0.1:8642/demo")


def _plain(parts: SplitResult) -> str:
    """Returns a URL with no credentials or fragment, and with nothing that needs escaping."""
    return parts._replace(
        netloc=parts.netloc.rpartition("@")[2],
        path=quote(parts.path or "/", safe="%/:@!$&'()*+,;="),
        query=quote(parts.query, safe="%/:@!$&'()*+,;=?"),
        fragment="",
    ).geturl()


def _proxy_for(target: SplitResult) -> SplitResult | None:
    """Returns the proxy that the environment names, which is never used for this machine."""
    host = target.hostname or ""
    proxy = getproxies().get(target.scheme)
    with contextlib.suppress(ValueError):
        if ipaddress.ip_address(host).is_loopback:
            return None
    if not proxy or host == "localhost" or proxy_bypass(target.netloc):
        return None
    return urlsplit(proxy if "://" in proxy else "http://" + proxy)


def _is_open(connection: http.client.HTTPConnection) -> bool:
    """An idle connection has something to read only if the server has closed it."""
    with selectors.DefaultSelector() as selector:
        selector.register(connection.sock, selectors.EVENT_READ)
        return not selector.select(0)


def _close_all(idle: _Idle) -> None:
    while idle:
        idle.pop()[1].close()


class Endpoint:
    """Where requests go, and with what credentials. Threads can share one."""

    def __init__(self, url: str, key: str | None, headers: Mapping[str, str], tls: ssl.SSLContext | None) -> None:
        parts = _parse(url)
        self.url = _plain(parts)
        # Whether a reply has shown that srgpd is there.
        self.is_srgpd = False
        self._private = {name.title(): value for name, value in headers.items()}
        if key is not None:
            self._private["Authorization"] = "Bearer " + key.strip()
        if parts.username is not None:
            self._private.setdefault("Authorization", _basic(parts))
        for name, value in self._private.items():
            if name.lower() in _OWN_HEADERS:
                raise ValueError(f"the {name} header is the client's own to send: use the option for it")
            if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII) or not re.fullmatch(r"[\t -~]*", value):
                raise ValueError(f"the {name!r} header is not one line of ASCII text")
        self._tls = tls
        self._lock = threading.Lock()
        self._idle: _Idle = []
        self._process = os.getpid()
        weakref.finalize(self, _close_all, self._idle)

    def close(self) -> None:
        with self._lock:
            _close_all(self._idle)

    def shares_credentials(self, url: str) -> bool:
        """Whether a URL is at the endpoint's origin, or at that origin with TLS."""
        return _origin(url) in (_origin(self.url), _with_tls(_origin(self.url)))

    def send(
        self, verb: str, url: str, headers_for: Callable[[str], dict[str, str]], body: bytes | None, timeout: float
    ) -> Reply:
        """Makes a request, and follows redirects with the same verb and body. Raises NoReply."""
        for _ in range(_MOST_REDIRECTS + 1):
            headers = {"User-Agent": "srgp-python", "Accept-Encoding": "gzip", **headers_for(url)}
            if self.shares_credentials(url):
                headers.update(self._private)
            reply = self._exchange(verb, url, headers, body, timeout)
            if reply.status not in (301, 307, 308) or reply.state:
                return reply
            url = self._redirect_target(reply)
        raise NoReply(f"there have been {_MOST_REDIRECTS} redirects", sent=False, lasting=True)

    def _redirect_target(self, reply: Reply) -> str:
        location = reply.header("Location")
        try:
            target = _plain(_parse(urljoin(reply.url, location))) if location else ""
        except ValueError:
            target = ""
        if not (reply.is_gateway_refusal or reply.quick or target == _with_tls(reply.url)):
            # The call might run a second time at the new place.
            raise NoReply(f"a slow redirect may be a proxy's error page: {reply}", sent=True)
        if not target.startswith(("https:", urlsplit(reply.url).scheme + ":")):
            raise NoReply("a redirect has no Location that is as secure", sent=False, lasting=True)
        return target

    def _exchange(self, verb: str, url: str, headers: dict[str, str], body: bytes | None, timeout: float) -> Reply:
        target = urlsplit(url)
        path = target._replace(scheme="", netloc="").geturl()
        proxy = _proxy_for(target)
        to_proxy = {"Proxy-Authorization": _basic(proxy)} if proxy and proxy.username else {}
        if proxy and target.scheme == "http":
            path = url
            headers = {**headers, **to_proxy}
        connection = self._take_idle(url) or self._connect(target, proxy, to_proxy, timeout)
        began = time.monotonic()
        try:
            connection.sock.settimeout(timeout)
            # A server that refuses a large body answers, and hangs up, before it has all been sent.
            with contextlib.suppress(BrokenPipeError, ConnectionResetError):
                connection.request(verb, path, body, headers)
            response = connection.getresponse()
            content = response.read()
            if content and response.getheader("Content-Encoding") == "gzip":
                content = gzip.decompress(content)
        except (OSError, EOFError, http.client.HTTPException, zlib.error) as error:
            connection.close()
            raise NoReply(str(error) or repr(error), sent=True) from error
        self._keep_idle(url, connection)
        return Reply(url, response.status, response.headers, content, time.monotonic() - began)

    def _connect(
        self, target: SplitResult, proxy: SplitResult | None, to_proxy: dict[str, str], timeout: float
    ) -> http.client.HTTPConnection:
        address = (proxy or target).netloc.rpartition("@")[2]
        connection: http.client.HTTPConnection
        if target.scheme == "https":
            self._tls = self._tls or ssl.create_default_context()
            connection = http.client.HTTPSConnection(address, timeout=timeout, context=self._tls)
            if proxy:
                connection.set_tunnel(target.netloc, headers=to_proxy)
        else:
            connection = http.client.HTTPConnection(address, timeout=timeout)
        connection.response_class = _Response
        try:
            connection.connect()
        except (OSError, http.client.HTTPException) as error:
            connection.close()
            no_such_host = isinstance(error, socket.gaierror) and error.errno == socket.EAI_NONAME
            lasting = no_such_host or isinstance(error, ssl.SSLCertVerificationError)
            raise NoReply(f"cannot connect to {address}: {error}", sent=False, lasting=lasting) from error
        return connection

    def _take_idle(self, url: str) -> http.client.HTTPConnection | None:
        origin = _origin(url)
        with self._lock:
            if self._process != os.getpid():  # after a fork, two processes would read each other's answers
                _close_all(self._idle)
                self._process = os.getpid()
            for entry in [entry for entry in reversed(self._idle) if entry[0] == origin]:
                self._idle.remove(entry)
                if _is_open(entry[1]):
                    return entry[1]
                entry[1].close()
        return None

    def _keep_idle(self, url: str, connection: http.client.HTTPConnection) -> None:
        with self._lock:
            if connection.sock is not None and len(self._idle) < _MOST_IDLE:
                self._idle.append((_origin(url), connection))
                return
        connection.close()
