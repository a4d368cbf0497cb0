"""The markets that P&L explain steps through: today's, with some kinds of input as they were on the earlier date."""

from datetime import date
from typing import Any

from pydantic_core import to_jsonable_python

from asian_pricer.resolve.names import find_name
from asian_pricer.resolve.roll_forward import drop_passed_pillars
from asian_pricer.schema.periods import read_period


def blend_markets(now: Any, then: Any, held: set[str], day: date | None, *, whole: bool = True) -> Any:
    """Return today's market or underlying, with the held fields as they were. Unless it is `whole`, none is removed."""
    now, then = (
        part if isinstance(part, dict) else to_jsonable_python(part, exclude_none=True) for part in (now, then)
    )
    if not isinstance(now, dict) or not isinstance(then, dict):
        return now
    # A quote that is new has nothing to be held at.
    blend = {name: value for name, value in now.items() if not whole or name not in held - {"volatility", "rate"}}
    blend |= {name: drop_passed_pillars(then[name], day) for name in held & then.keys() if whole or name in now}
    if isinstance(named := now.get("underlyings"), dict) and isinstance(before := then.get("underlyings"), dict):
        blend["underlyings"] = {
            name: blend_markets(underlying, before.get(find_name(name, before)), held, day)
            for name, underlying in named.items()
        }
    for name in ("futures", "swaps", "assets"):
        if isinstance(now.get(name), list) and isinstance(then.get(name), list):
            by_label = {_label(entry, index): entry for index, entry in enumerate(then[name])}
            blend[name] = [
                blend_markets(entry, by_label.get(_label(entry, index)), held, day)
                for index, entry in enumerate(now[name])
            ]
    return blend


def _label(entry: Any, index: int) -> Any:
    """Return what a future keeps from day to day: its month, or the date of its expiry."""
    month, expiry = (entry.get(name) if isinstance(entry, dict) else None for name in ("month", "expiry"))
    if isinstance(month, str) and (period := read_period(month)):
        return period.months
    return index if isinstance(expiry, int | float | None) else str(expiry)[:10]
