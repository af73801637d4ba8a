"""Reads how a call ended."""

import json
from dataclasses import dataclass
from typing import Any

from ._errors import CallError, Fault, NoResult, NotRun, Unknown
from ._values import read_value

# A backend may use the gateway's fault codes for its own ends, so the call's state says whether it ran.
_ERRORS: dict[str, type[CallError]] = {
    "done": NoResult,
    "expired": NoResult,
    "cancelled": NotRun,
    "undelivered": NotRun,
}


def fault_error(reference: str, state: str, code: int, text: str) -> CallError:
    """Tells a method's own fault from one that the gateway wrote."""
    is_unreadable = code == -32004 and text.startswith("the backend answered, and its answer ")
    error = Fault(code, text) if state == "done" and not is_unreadable else _ERRORS.get(state, Unknown)(text)
    error.reference = reference
    return error


def json_object(body: bytes) -> dict[str, Any] | None:
    """Returns None for a body that is not a JSON object."""
    try:
        value = json.loads(body)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


@dataclass(frozen=True)
class Answer:
    reference: str
    state: str
    # None if the answer is not a JSON object.
    message: dict[str, Any] | None

    @property
    def readable(self) -> bool:
        """Whether the answer is in the JSON form. That of a call from another program may not be."""
        return self.message is not None and self.message.keys() <= {"response", "fault"}

    def result(self) -> Any:
        """Returns the call's value, or raises how it failed."""
        try:
            if self.message is None or not self.readable:
                raise ValueError("it is not in the JSON form")
            if self.state == "done" and "fault" not in self.message:
                return read_value(self.message.get("response"))
            fault = self.message["fault"]
            raise fault_error(self.reference, self.state, fault["code"], fault.get("text", ""))
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as cause:
            text = f"the call is {self.state}, and its answer cannot be read: {cause}"
            error = _ERRORS.get(self.state, Unknown)(text)
            error.reference = self.reference
            raise error from cause
