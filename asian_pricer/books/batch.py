"""The commonest trades of a book, many at a time.

Resolving a request costs several times what its true price does. A fresh European average price option on evenly
spaced fixings in a flat market has nothing to resolve, so here such trades go straight to the convolution. Any trade
that is at all unusual, or near a limit, is left to the general route; a test holds the two to the same replies.
"""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from asian_pricer.common.arrays import increments
from asian_pricer.common.limits import limits
from asian_pricer.methods.convolution import PROMISED_ACCURACY, nested_price

Json = dict[str, Any]
_MOST_FIXINGS = 64
_OPTION_FIELDS = frozenset({"type", "strike", "expiry", "fixings", "quantity"})
_MARKET_FIELDS = frozenset({"spot", "rate", "volatility", "dividend_yield"})
_DEFAULTS = (("payoff", "average_price"), ("average", "arithmetic"), ("exercise", "european"))
_SIGNS = {"call": 1.0, "put": -1.0}
_NUMBER_TYPES = {float, int}


class _Plain(NamedTuple):
    sign: float
    strike: float
    expiry: float
    quantity: float
    spot: float
    rate: float
    volatility: float
    dividend_yield: float


def plain_replies(requests: Sequence[Any]) -> list[Json | None]:
    """For each unvalidated request, its reply as JSON; or None where the general route must answer."""
    by_count = defaultdict(list)
    for place, request in enumerate(requests):
        if found := _recognise(request):
            by_count[found[0]].append((place, found[1]))
    replies: list[Json | None] = [None] * len(requests)
    for count, members in by_count.items():
        _, _, expiry, _, spot, rate, volatility, dividends = np.array([trade for _, trade in members]).T[:, :, None]
        times = np.arange(1, count + 1) / count * expiry
        amounts, steps = np.exp(times * (rate - dividends)) * spot * (1 / count), increments(times * volatility**2)
        for (place, trade), *row in zip(members, amounts, steps, amounts.sum(axis=1).tolist(), strict=True):
            replies[place] = _reply(trade, count, *row)
    return replies


def _recognise(request: Any) -> tuple[int, _Plain] | None:
    try:
        option, market = request["option"], request["market"]
        ((form, count),) = option["fixings"].items()
        trade = _Plain(
            _SIGNS[option["type"]],
            option["strike"],
            option["expiry"],
            option.get("quantity", 1.0),
            market["spot"],
            market["rate"],
            market["volatility"],
            market.get("dividend_yield", 0.0),
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        return None
    most = limits()
    plain = (
        len(request) == 2
        and form == "count"
        and market.keys() <= _MARKET_FIELDS
        and (option.keys() <= _OPTION_FIELDS or all(i in _DEFAULTS or i[0] in _OPTION_FIELDS for i in option.items()))
        and {type(count), *map(type, trade)} <= _NUMBER_TYPES
        and 1 <= count <= min(_MOST_FIXINGS, most.max_fixings)
        and count == int(count)
        and 1e-6 < trade.spot < 1e9
        and 1e-6 < trade.strike < 1e9
        and abs(trade.quantity) < 1e14
        and 1e-4 < trade.expiry < min(50, most.max_expiry)
        and 1e-3 < trade.volatility < min(3, most.max_volatility)
        and abs(trade.rate) < min(0.5, most.max_rate) > abs(trade.dividend_yield)
    )
    return (int(count), trade) if plain else None


def _reply(trade: _Plain, count: int, amounts: Any, steps: Any, mean: float) -> Json | None:
    started = time.perf_counter()
    discount = math.exp(-trade.expiry * trade.rate)
    price, error = nested_price(trade.sign, amounts, steps, mean, trade.strike)
    if discount * error > PROMISED_ACCURACY * trade.spot:  # it needs a warning
        return None
    return {
        "price": discount * price,
        "value": discount * price * trade.quantity + 0.0,
        "error_estimate": discount * error,
        "method": {"name": "convolution"},
        "fixings": {"count": count, "past": 0, "first": 1 / count * trade.expiry, "last": float(trade.expiry)},
        "warnings": [],
        "elapsed_ms": int(1e6 * (time.perf_counter() - started)) / 1000,
    }
