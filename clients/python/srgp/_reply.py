"""What came back for a request, from srgpd or from a proxy before it."""

import re
import time
from dataclasses import dataclass
from email.message import Message
from email.utils import parsedate_to_datetime

# A refusal that takes longer than this many seconds may be a proxy's timeout, after the call has run.
_REFUSAL_TIME = 0.5
_LONGEST_PAUSE = 3600.0


@dataclass(frozen=True)
class Reply:
    url: str
    status: int
    headers: Message
    body: bytes
    # In seconds.
    took: float

    def header(self, name: str) -> str:
        return str(self.headers.get(name, ""))

    @property
    def state(self) -> str:
        """The call's state, which only srgpd sends."""
        return self.header("Call-State")

    @property
    def quick(self) -> bool:
        return self.took < _REFUSAL_TIME

    @property
    def knows_no_call(self) -> bool:
        return self.status in (400, 404) and b"knows no call with this Reference" in self.body

    @property
    def is_gateway_refusal(self) -> bool:
        """Whether srgpd chose the status. Its mark repeats the status, since a proxy may change that."""
        return self.header("Srgp-Refusal") == str(self.status) or self.knows_no_call

    @property
    def is_believed(self) -> bool:
        """Whether a refusal means what its status says. A few statuses do from anyone, if they come at once."""
        return self.is_gateway_refusal or (self.quick and self.status in (401, 403, 407, 413, 429))

    @property
    def is_temporary(self) -> bool:
        return self.status in (408, 429) or (self.status >= 500 and self.status not in (501, 505))

    @property
    def is_blocked(self) -> bool:
        """Whether a proxy seems to have kept a POLL or a GET from srgpd."""
        return self.status in (200, 302, 303, 400, 403, 404, 405, 501) and not (self.state or self.is_gateway_refusal)

    @property
    def retry_after(self) -> float:
        """The pause that the reply asks for, in seconds, or 0."""
        text = self.header("Retry-After")
        try:
            pause = float(text) if text.isdecimal() else parsedate_to_datetime(text).timestamp() - time.time()
        except (ValueError, OverflowError):
            return 0
        return min(max(pause, 0), _LONGEST_PAUSE)

    def __str__(self) -> str:
        text = re.sub(r"</?(?:html|head|title|body|center|h1|hr|p)>", " ", self.body[:1000].decode(errors="replace"))
        return f"HTTP {self.status}: {' '.join(text.split())}".removesuffix(": ")
