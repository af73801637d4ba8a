"""Describes a function to the gateway, from its parameters' names and its type hints."""

import inspect
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import Any

_TYPE_NAMES: dict[Any, str] = {
    type(None): "nil",
    bool: "boolean",
    int: "int",
    float: "float",
    str: "string",
    bytes: "binary",
    datetime: "date",
    list: "array",
    tuple: "array",
    Sequence: "array",
    dict: "map",
    Mapping: "map",
}


def _hints_of(annotated: Any, include_extras: bool = False) -> dict[str, Any]:
    """Hints may name what only a type checker imports, or be any expression. Then they are left out."""
    try:
        return typing.get_type_hints(annotated, include_extras=include_extras)
    except Exception:
        return {}


def _members_of(hint: Any, enclosing: tuple[Any, ...]) -> list[dict[str, Any]]:
    members = []
    marked = _hints_of(hint, include_extras=True)
    for name, inner in _hints_of(hint).items():
        # __optional_keys__ misses a NotRequired that was written as a string.
        optional = name in hint.__optional_keys__ or typing.get_origin(marked[name]) is typing.NotRequired
        members.append({"name": name, "optional": optional, **_tree_of(inner, enclosing)})
    return members


def _tree_of(hint: Any, enclosing: tuple[Any, ...] = ()) -> dict[str, Any]:
    """A type that the gateway has no name for, or that contains itself, is any."""
    kind = typing.get_origin(hint) or hint
    inner = typing.get_args(hint)
    if kind in (typing.Union, types.UnionType) and len(inner) == 2 and type(None) in inner:
        other = next(choice for choice in inner if choice is not type(None))
        return {**_tree_of(other, enclosing), "nullable": True}
    if typing.is_typeddict(hint) and hint not in enclosing:
        members = _members_of(hint, (*enclosing, hint))
        return {"type": "map", "members": members} if members else {"type": "map"}
    tree: dict[str, Any] = {"type": _TYPE_NAMES.get(kind, "any") if isinstance(kind, type) else "any"}
    if inner and kind in (list, Sequence, dict, Mapping):
        tree["items"] = _tree_of(inner[-1], enclosing)
    return tree


def _typed(key: str, hint: Any) -> dict[str, Any]:
    tree = _tree_of(hint)
    return {key: tree["type"], "tree": tree} if len(tree) > 1 else {key: tree["type"]}


def signatures_of(function: Callable[..., Any]) -> list[dict[str, Any]]:
    """Returns one for each number of parameters that defaults allow, the longest first."""
    try:
        declared = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    hints = _hints_of(function)
    params = []
    needed = 0
    for param in declared:
        if param.kind in (param.KEYWORD_ONLY, param.VAR_KEYWORD):
            continue
        repeats = param.kind is param.VAR_POSITIONAL
        params.append({"name": param.name, "repeats": repeats, **_typed("type", hints.get(param.name))})
        if param.default is param.empty and not repeats:
            needed += 1
    result = _typed("returns", hints.get("return"))
    counts = range(len(params), needed - 1, -1)
    has_rest = bool(params) and params[-1]["repeats"]
    return [{**result, "params": params[:n]} for n in counts if not (has_rest and n == len(params) - 1)]
