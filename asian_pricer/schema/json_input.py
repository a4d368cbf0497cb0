"""Reads JSON from a user, within limits."""

import json
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import limits, most_trades, too_many_trades
from asian_pricer.core.messages import Message
from asian_pricer.schema.validation import printable

_MOST_CONTAINERS = 100_000
_OBJECTS_BESIDE_TRADES = 100
_SMALL_BYTES = 2**16
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def load_json(data: bytes, *, book: bool = False) -> Any:
    """Parse a body, within the limits on its size and depth.

    NaN and Infinity are let through, so that validation can name their field.
    """
    _check_size(data, book=book)
    if book or len(data) < _SMALL_BYTES:
        with suppress(ValueError):  # the slower parser below says what is wrong
            document = from_json(data)
            # A repeated field loses its colon when the document is written again.
            if to_json(document).count(b":") == data.count(b":") and b"\\u003" not in data:
                return document
    try:
        return json.loads(data, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        message = Message(
            "invalid_json",
            "this is not JSON; correct line {line}, column {column} ({reason})",
            line=error.lineno,
            column=error.colno,
            reason=error.msg,
        )
    except InvalidRequestError:
        raise
    except (ValueError, RecursionError):
        message = Message(
            "invalid_json", "this is not JSON that can be read; send UTF-8 text with numbers of ordinary length"
        )
    raise InvalidRequestError("body", message)


def _check_size(data: bytes, *, book: bool) -> None:
    most = limits()
    most_depth = most.max_json_depth
    if not book and len(data) > 2**20 and data.count(b",") > (most.max_fixings + 10) * (3 * most.max_assets + 8):
        raise InvalidRequestError(
            "body", Message("over_limit", "this holds more values than any trade within the limits; send less")
        )
    containers = data.count(b"[") + data.count(b"{")
    depth, listed_objects = _scan(data) if containers > most_depth else (0, 0)
    if book and listed_objects > most_trades() + _OBJECTS_BESIDE_TRADES:
        raise too_many_trades("trades")
    if depth > most_depth:
        raise InvalidRequestError(
            "body",
            Message("over_limit", "the JSON is nested more than {limit} levels deep; flatten it", limit=most_depth),
        )
    if containers > (30 * most_trades() if book else 0) + _MOST_CONTAINERS:
        raise InvalidRequestError(
            "body",
            Message("over_limit", "this holds more lists and objects than any request within the limits; send less"),
        )
    if not data.strip():
        raise InvalidRequestError("body", Message("empty_file", "this is empty; send a JSON object"))


def _scan(data: bytes) -> tuple[int, int]:
    """Return the depth, and the number of objects at the depth of a book's trades. Parsing would recurse."""
    marks = np.frombuffer(data.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE), np.uint8)
    deepest, depth, quoted, listed_objects = 0, 0, False, 0
    for first in range(0, len(marks), 2**20):
        part = marks[first : first + 2**20]
        quotes = part == ord('"')
        inside = np.logical_xor.accumulate(quotes) ^ quoted
        # "[" and "{" have bit 1 set; "]" and "}" do not.
        depths = depth + (((part & 2).astype(np.int8) - 1) * ~(inside | quotes)).cumsum()
        deepest, depth, quoted = max(deepest, int(depths.max())), int(depths[-1]), bool(inside[-1])
        listed_objects += int(np.count_nonzero((depths == 3) & (part == ord("{")) & ~inside))
    return deepest, listed_objects


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(pairs) > 100 and len(pairs) > 2 * limits().max_fixings:
        raise InvalidRequestError(
            "body",
            Message(
                "over_limit", "one object has {count:,} fields, more than any request can; send less", count=len(pairs)
            ),
        )
    fields = dict(pairs)
    if len(fields) < len(pairs):
        ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
        raise InvalidRequestError(
            printable(name), Message("repeated_value", "this field is given twice in one object; keep one")
        )
    return fields
