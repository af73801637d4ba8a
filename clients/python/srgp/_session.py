"""The Token that all of a client's calls share."""

import re
import threading

from ._http import Endpoint
from ._reply import Reply

NEW = "new"
# How many seconds calls wait for the first to bring a Token.
_OPENING_TIME = 2.0


def _parse(header: str) -> str:
    match = re.fullmatch(r'(?:v=)?"?([!#-~]{1,512})"?', header.strip())
    return match[1] if match else ""


class Session:
    def __init__(self, endpoint: Endpoint, chosen: str | None) -> None:
        """chosen is the user's Token, which is never replaced. The empty one means no session."""
        self._endpoint = endpoint
        self._disabled = chosen == ""
        self._token = _parse(chosen or "")
        if chosen and not self._token:
            raise ValueError("that is not a Token")
        self._pinned = self._token not in ("", NEW)
        # The URL that gave the Token, which is a secret, and means nothing elsewhere.
        self._home = ""
        self._changed = threading.Condition()
        # The Token that spared each thread from waiting for a session.
        self._seen = threading.local()
        self._opener: object = None

    @property
    def token(self) -> str | None:
        return None if self._token in ("", NEW) else self._token

    def open_or_wait(self, call: object, timeout: float) -> bool:
        """Returns whether this call is to open the session. Calls that each said "new" would each get their own."""
        with self._changed:
            self._changed.wait_for(lambda: self.token or self._opener in (None, call), min(timeout, _OPENING_TIME))
            if self._opener is None and not (self.token or self._disabled):
                self._opener = call
            self._seen.token = self.token
            return self._opener is call

    def finish_opening(self, call: object) -> None:
        with self._changed:
            if self._opener is call:
                self._opener = None
                self._changed.notify_all()

    def token_for(self, url: str, may_open: bool) -> str:
        """Returns what to send to a URL, if anything."""
        with self._changed:
            if self._pinned:
                # Another host is given one that it will refuse, and not the real one or none.
                return self._token if self._endpoint.shares_credentials(url) else "withheld"
            if self.token and self._home == url:
                return self._token
            seen: str | None = getattr(self._seen, "token", None)
            if may_open and seen and self._home == url:
                return seen  # it has just been found dead, so this call is refused too, and then waits for the next
            return NEW if may_open and not self._disabled else ""

    def learn(self, sent: str, reply: Reply) -> None:
        """Keeps the Token that a reply brings, unless another call has brought one meanwhile."""
        given = _parse(reply.header("Token"))
        with self._changed:
            if sent and given and not self._pinned and (not self.token or self._home != reply.url):
                self._token = given
                self._home = reply.url

    def forget_if_dead(self, sent: str, reply: Reply) -> bool:
        """Returns whether a refusal is for a Token that has died, and that may be replaced."""
        if reply.status != 403 or reply.header("Token") != NEW or sent in ("", NEW) or self._pinned:
            return False
        with self._changed:
            if self._token == sent:
                self._token = ""
        return True
