"""Prints how the Python worker would describe some functions."""

from __future__ import annotations

import json
from datetime import datetime
from typing import NotRequired, TypedDict

from srgp._signatures import signatures_of


class Order(TypedDict):
    due: datetime | None
    files: NotRequired[dict[str, bytes]]
    parts: list[Order]


def place(order: Order, rush: bool = False, *, dry_run=False) -> None: ...
def join(between, *parts: str) -> int | str: ...
def unresolved(thing: OnlyForTheTypeChecker) -> int: ...  # noqa: F821


print(json.dumps([signatures_of(function) for function in (place, join, unresolved)]))
