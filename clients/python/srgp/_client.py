"""The client, and the loop that takes a call from its POST to its answer."""

import json
import math
import ssl
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from email.utils import formatdate
from typing import Any

from ._answer import Answer, json_object
from ._call import Call, check_reference, order_key_header
from ._http import Endpoint, NoReply
from ._receiver import Receiver
from ._reply import Reply
from ._session import NEW, Session
from ._values import write_value

# In seconds. A POST's wait is short, so that the client soon knows that the call is accepted.
_POST_WAIT = 2.0
# How long after it was expected a callback counts as late.
_CALLBACK_GRACE = 5.0

OnProgress = Callable[[str], object]


class Client:
    """Calls the methods of one endpoint. Threads can share one, and then share its session too.

    url: a user and password in it are sent as Basic credentials.
    key: a client's key. Like headers, it is not sent to another host after a redirect.
    headers: sent with each request, such as Backend-Authorization.
    token: carries on the session that Client.token named. With "", calls have no session.
    patience: for how many seconds a call goes on while every request fails. By default that is
        until the call's timeout, or for a minute if it has none.
    receiver: has the answers of slow calls sent to it. The client still polls if one is late.
    ssl_context: for an authority or a certificate of your own.
    """

    def __init__(
        self,
        url: str,
        *,
        key: str | None = None,
        headers: Mapping[str, str] | None = None,
        token: str | None = None,
        patience: float | None = None,
        receiver: Receiver | None = None,
        ssl_context: ssl.SSLContext | None = None,
    ) -> None:
        self._endpoint = Endpoint(url, key, headers or {}, ssl_context)
        self._session = Session(self._endpoint, token)
        self._patience = patience
        self._receiver = receiver

    @property
    def token(self) -> str | None:
        """The client's session, once it has one."""
        return self._session.token

    def call(
        self,
        method: str,
        /,
        *params: Any,
        reference: str | None = None,
        order_key: str | None = None,
        not_before: datetime | None = None,
        timeout: float | None = None,
        on_progress: OnProgress | None = None,
    ) -> Any:
        """Runs a method once, and returns its result or raises a CallError.

        reference: names the call, so that it is safe to repeat from another process.
        order_key: calls with the same one run one at a time, in the order accepted.
        not_before: schedules the call for later.
        timeout: how many seconds to wait. The call goes on at the server after that.
        on_progress: is told, about once a second, what an unfinished call is doing.
        """
        post = _Post(method, params, order_key, not_before)
        return Pending(self, reference, post, on_progress).wait(timeout)

    def start(
        self,
        method: str,
        /,
        *params: Any,
        reference: str | None = None,
        order_key: str | None = None,
        not_before: datetime | None = None,
        timeout: float | None = None,
        on_progress: OnProgress | None = None,
    ) -> "Pending":
        """Is call, up to the moment when the server has stored the call."""
        pending = Pending(self, reference, _Post(method, params, order_key, not_before), on_progress)
        pending._request_until(timeout, answered=False)
        return pending

    def resume(self, reference: str, *, on_progress: OnProgress | None = None) -> "Pending":
        """Returns a call that this client, in any process, has started."""
        return Pending(self, check_reference(reference), None, on_progress)

    def close(self) -> None:
        """Closes the connections that are idle."""
        self._endpoint.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Post:
    """A call's body, and the headers that go only with it."""

    def __init__(self, method: str, params: Any, order_key: str | None, not_before: datetime | None) -> None:
        self.body = json.dumps({"method": method, "params": write_value(params)}).encode()
        self.headers = {"Content-Type": "application/json"}
        if order_key is not None:
            self.headers["Order-Key"] = order_key_header(order_key)
        if not_before is not None:
            # A date has whole seconds, and the call must not start early.
            self.headers["Not-Before"] = formatdate(math.ceil(not_before.timestamp()), usegmt=True)


class Pending:
    """A call whose answer has not been collected. It is for one thread at a time; others can resume their own."""

    def __init__(
        self, client: Client, reference: str | None, post: _Post | None, on_progress: OnProgress | None
    ) -> None:
        self._session = client._session
        self._receiver = client._receiver
        self._post = post
        self._on_progress = on_progress
        self._call = Call(client._endpoint, reference, client._patience)
        self._call.sent = post is None
        self._accepted = post is None
        self._answer: Answer | None = None
        # Once the call is accepted, these ask about it. The first that gets through any proxy is kept to.
        self._verbs = ["POLL", "GET"] if post is None else ["POLL", "GET", "POST"]
        self._blocked = 0
        # The version of the call's resource, so that a GET can wait for the next, and the progress in it.
        self._etag = ""
        self._progress = ""
        self._sent_token = ""
        self._renewed_token = False
        self._wants_callback = self._receiver is not None
        self._callback_id = ""
        self._no_callback = "the server has not been asked"

    @property
    def reference(self) -> str:
        """The call's name, which is all that Client.resume needs."""
        return self._call.reference

    @property
    def no_callback(self) -> str | None:
        """Why the client's receiver will not be sent the answer, or None if the server has promised that."""
        if self._answer:
            return "the call has been answered already"
        return None if self._callback_id else self._no_callback

    def wait(self, timeout: float | None = None) -> Any:
        """Returns as Client.call does. After StoppedWaiting, it can be called again."""
        self._request_until(timeout, answered=True)
        assert self._answer
        return self._answer.result()

    def _request_until(self, timeout: float | None, answered: bool) -> None:
        """Makes requests until the call has been answered, or else only accepted."""
        self._call.begin(timeout)
        if not answered:
            self._call.wait = 0
        elif self._on_progress:
            self._call.wait = 1
        pause = 0.0
        try:
            while not self._answer and (answered or not self._accepted):
                self._sleep(min(pause, self._call.time_left))
                if not self._answer:
                    self._call.check_time()
                    pause = self._step()
        finally:
            self._session.finish_opening(self)

    def _sleep(self, pause: float) -> None:
        """Ends early if a promised callback comes."""
        if self._receiver and self._callback_id:
            self._answer = self._receiver._await(self._callback_id, pause)
        else:
            time.sleep(pause)

    def _step(self) -> float:
        """Makes one request, and returns the pause before the next."""
        verb = self._verbs[self._blocked] if self._accepted else "POST"
        wait = self._choose_wait()
        body = self._post.body if self._post and verb == "POST" else None
        reply = self._call.send(verb, lambda url: self._headers(verb, url, wait), body, wait)
        if isinstance(reply, NoReply):
            return self._retry(reply)
        if reply.state and reply.status in (200, 202, 304):
            self._call.note_success()
            return self._read_resource(reply, wait) if verb == "GET" else self._read_reply(reply, wait)
        if not self._renewed_token and self._session.forget_if_dead(self._sent_token, reply):
            self._renewed_token = True
            return 0
        if self._accepted and reply.is_blocked:
            self._blocked = (self._blocked + 1) % len(self._verbs)
            if self._blocked:
                return 0
        return self._retry(reply)

    def _retry(self, failure: Reply | NoReply) -> float:
        pause = self._call.pause_after(failure)
        if self._on_progress and pause > 0.5:
            self._on_progress(f"retrying: {failure}")
        return pause

    def _choose_wait(self) -> float:
        if self._callback_id:
            return 0  # the wait for the callback comes between requests
        if not self._accepted and self._session.open_or_wait(self, self._call.time_left):
            return 0  # other calls are waiting for the Token
        if not self._accepted or self._wants_callback:
            return min(self._call.wait, _POST_WAIT)
        return self._call.wait

    def _headers(self, verb: str, url: str, wait: float) -> dict[str, str]:
        headers = {"Reference": self.reference, "Wait": f"{wait:.3f}", "Accept": "application/json"}
        if verb == "POST" and self._post:
            headers.update(self._post.headers)
        if verb == "GET" and self._etag:
            headers["If-None-Match"] = self._etag
        if self._receiver and self._wants_callback:
            headers["Notify"] = self._receiver.url
        self._sent_token = self._session.token_for(url, may_open=not self._accepted)
        if self._sent_token:
            headers["Token"] = NEW if self._sent_token == NEW else f'v="{self._sent_token}"'
        return headers

    def _read_reply(self, reply: Reply, wait: float) -> float:
        """Takes in the 200 or the 202 of a POST or a POLL."""
        self._accepted = True
        self._call.url = reply.url
        self._session.learn(self._sent_token, reply)
        self._session.finish_opening(self)
        message = json_object(reply.body)
        if reply.status == 200:
            self._answer = Answer(self.reference, reply.state, message)
            return 0
        self._progress = reply.header("Progress")
        self._callback_id = reply.header("Notify-Id")
        self._wants_callback = bool(self._callback_id)
        self._no_callback = (message or {}).get("no_callback", "the server promised no callback")
        return self._pause_while_unfinished(reply, wait)

    def _read_resource(self, reply: Reply, wait: float) -> float:
        """Takes in the call's resource. Its state is in a header, and holds even if its body cannot be read."""
        resource = json_object(reply.body) or {}
        if reply.state not in ("queued", "running"):
            self._answer = Answer(self.reference, reply.state, resource.get("result"))
            return 0
        if reply.status == 200:
            self._etag = reply.header("ETag")
            self._progress = f"{reply.state}: {resource.get('progress', '')}".removesuffix(": ")
        self._wants_callback = bool(self._callback_id)  # a GET cannot ask for one
        return self._pause_while_unfinished(reply, wait)

    def _pause_while_unfinished(self, reply: Reply, wait: float) -> float:
        if self._on_progress:
            self._on_progress(self._progress)
        retry_after = reply.retry_after or 1
        if self._callback_id:
            return 1 if self._on_progress else retry_after + _CALLBACK_GRACE
        was_held = reply.took >= wait / 2
        return 0 if was_held else retry_after  # long polls pace themselves
