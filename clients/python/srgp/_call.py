"""One call: what is known of it, and how each way of failing is reported."""

import math
import random
import re
import secrets
import time
from collections.abc import Callable
from urllib.parse import quote, urlsplit

from ._errors import CallError, NotRun, NotSent, StoppedWaiting, Unknown
from ._http import Endpoint, NoReply
from ._reply import Reply

# All in seconds. A long poll is under the timeouts that proxies usually have.
LONG_POLL = 25.0
_SILENCE = 30.0
_USUAL_PATIENCE = 60.0
# In bytes a second. It sets the extra time that a large request is given.
_SLOWEST_UPLOAD = 32 * 1024


def check_reference(reference: str) -> str:
    if not isinstance(reference, str) or not re.fullmatch("[!-~]{1,255}", reference):
        raise ValueError(f"a Reference is a string of 1 to 255 visible ASCII characters, and {reference!r} is not")
    return reference


def order_key_header(key: str) -> str:
    """Returns a key in UTF-8, as one character for each byte, which is how http.client sends a header."""
    if not isinstance(key, str) or re.search("[\x00-\x1f\x7f-\x9f]", key) or not 0 < len(key.encode()) <= 255:
        raise ValueError(f"an Order-Key is one line of text, of 1 to 255 bytes, and {key!r} is not")
    return key.encode().decode("latin-1")


class Call:
    """The requests of one call, and the pauses between those that fail."""

    def __init__(self, endpoint: Endpoint, reference: str | None, patience: float | None) -> None:
        self.endpoint = endpoint
        self.reference = secrets.token_hex(16) if reference is None else check_reference(reference)
        # Where the call was accepted, or else the endpoint.
        self.url = endpoint.url
        # Whether the server may have the call.
        self.sent = False
        self._chosen = reference is not None
        self._patience = patience
        self.begin(None)

    def begin(self, timeout: float | None) -> None:
        """Starts the clock of one wait."""
        self._deadline = math.inf if timeout is None else time.monotonic() + timeout
        # How long the server is asked to hold a request.
        self.wait = LONG_POLL
        self.note_success()

    def note_success(self) -> None:
        self._failures = 0
        self._failing_since = 0.0
        self._last_failure: Reply | NoReply | None = None

    @property
    def time_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0)

    @property
    def resource(self) -> str:
        """The URL of the call's resource."""
        segment = quote(self.reference, safe="")
        if not segment.strip("."):
            segment = segment.replace(".", "%2E")  # or it would be resolved away
        parts = urlsplit(self.url)
        return parts._replace(path=f"{parts.path.removesuffix('/')}/calls/{segment}").geturl()

    def check_time(self) -> None:
        if self.time_left > 0:
            return
        if self._last_failure is None:
            raise self.error("the time is up")
        raise self._gave_up(self._last_failure, "the time is up; the last request failed: ")

    def send(
        self, verb: str, headers_for: Callable[[str], dict[str, str]], body: bytes | None, wait: float
    ) -> Reply | NoReply:
        """Makes one request, which the server may hold for wait seconds."""
        timeout = min(len(body or b"") / _SLOWEST_UPLOAD + wait + _SILENCE, max(self.time_left, 0.001))
        began = time.monotonic()
        result: Reply | NoReply
        try:
            result = self.endpoint.send(verb, self.resource if verb == "GET" else self.url, headers_for, body, timeout)
        except NoReply as failure:
            result = failure
            self.sent |= failure.sent
            self.check_time()
            if failure.lasting:
                raise self._gave_up(failure) from failure
        else:
            self.endpoint.is_srgpd |= bool(result.state) or result.is_gateway_refusal
            self.sent |= bool(result.state) or not result.is_believed or result.status == 500
        took = time.monotonic() - began
        if (isinstance(result, NoReply) or not result.state) and 1 < took < self.wait:
            self.wait = took / 2  # something on the way will not wait that long
        return result

    def pause_after(self, failure: Reply | NoReply) -> float:
        """Returns the pause after a request that told nothing of the call. Raises if it is no use to ask again."""
        retry_after = 0.0
        if isinstance(failure, Reply):
            self._raise_if_final(failure)
            retry_after = failure.retry_after
        self._failures += 1
        self._last_failure = failure
        if self._failures == 1:
            self._failing_since = time.monotonic()
        if self._time_for_retries() <= retry_after:
            raise self._gave_up(failure)
        # It is cut by up to a quarter, so that calls which failed together do not return together.
        backoff = min(0.01 * 2.0 ** min(self._failures - 1, 8), 2) * random.uniform(0.75, 1)
        return max(backoff, retry_after)

    def _time_for_retries(self) -> float:
        if self._patience is None and self._deadline < math.inf:
            return self.time_left
        patience = _USUAL_PATIENCE if self._patience is None else self._patience
        return min(self._failing_since + patience - time.monotonic(), self.time_left)

    def _raise_if_final(self, reply: Reply) -> None:
        # A proxy can give any status to its own timeout, or to a server that is restarting.
        has_worked = self.endpoint.is_srgpd and reply.status != 400
        if reply.is_temporary or (not reply.is_believed and (has_worked or not reply.quick)):
            return
        if reply.knows_no_call and self.sent:
            error: CallError = Unknown(f"the server does not know the call: {reply}")
            error.reference = self.reference
        elif reply.is_believed:
            error = self.error(str(reply))
        else:
            error = self.error(f"{reply}; that is not from srgpd, and says nothing of the call")
        error.status = reply.status
        raise error

    def _gave_up(self, failure: Reply | NoReply, preface: str = "") -> CallError:
        error = self.error(preface + str(failure))
        error.unreachable = True
        error.status = failure.status if isinstance(failure, Reply) else 0
        return error

    def error(self, cause: str) -> CallError:
        """Says, of a call that has no answer, whether it can have run."""
        error: CallError
        if self.sent:
            error = StoppedWaiting(f"stopped waiting for the call {self.reference}, which may be under way: {cause}")
        elif self._chosen:
            error = NotSent(cause)
        else:
            error = NotRun(cause)
        error.reference = self.reference
        return error
