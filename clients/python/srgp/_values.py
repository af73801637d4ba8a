"""Values in the JSON form, which spells what JSON lacks as an object with one member."""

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
