"""A book's lines as tasks. Each distinct market and each distinct contract is validated and resolved once."""

import marshal
from collections.abc import Hashable
from contextlib import suppress
from datetime import date
from typing import Any

from pydantic import TypeAdapter, ValidationError

from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.core.fields import LARGEST_NUMBER
from asian_pricer.core.limits import limits
from asian_pricer.portfolio.book import Line
from asian_pricer.pricing import PricingContext, ResolvedTrade, Task
from asian_pricer.problem.quotes import UNIT_QUOTES, Quotes, can_be_requoted
from asian_pricer.resolve.quotes import MOST_GROWTH, SMALLEST_PRICE
from asian_pricer.schema.market import Market, Underlyings
from asian_pricer.schema.option import Option
from asian_pricer.schema.reply import Json
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse

_UNDERLYING_FIELDS = {
    "assets": {"assets", "correlation", "past_fixings"},
    "futures": {"futures", "futures_decorrelation", "mean_reversion", "past_fixings"},
    "spot": {"spot", "volatility", "dividend_yield", "dividends", "past_fixings"},
    "underlyings": {"underlyings", "correlations", "futures_decorrelation"},
}
_ANY_KIND = set().union(*_UNDERLYING_FIELDS.values())
_AT_UNIT_QUOTES = {name: quote for name, quote in UNIT_QUOTES._asdict().items() if name != "stretch"}
_OWN_TIMES = {"start", "end", "at", "calendar"}
_NUMBERS = {float, int}
_MOST_REMEMBERED = 4096
_underlyings = TypeAdapter[Any](Underlyings)


class Understanding:
    """`defaults` are the book's `market`, `method` and `greeks`."""

    def __init__(self, defaults: Json, later: date | None = None) -> None:
        """With `later`, each trade is taken on that day, in the same market."""
        self._later = later
        self._defaults, self._shared, self._limits = defaults, dict(defaults.get("market") or {}), limits()
        with suppress(KeyError, ValidationError):  # any fault is told to each trade
            self._shared["underlyings"] = _underlyings.validate_python(self._shared["underlyings"])
        self._desks: dict[Hashable, tuple[Market, PricingContext]] = {}
        self._contracts: dict[bytes, ResolvedTrade | None] = {}

    def task(self, line: Line) -> Task | InvalidRequestError:
        if "errors" in line:
            return InvalidRequestError.of(FieldError(*error) for error in line["errors"])
        try:
            return self._by_contract(line["request"]) or self._whole(line["request"])
        except InvalidRequestError as error:
            return error.with_traceback(None)

    def _whole(self, request: Json) -> Task:
        contract, option = self._resolve_trade(request)
        return contract.task(option.type, option.strike, option.quantity, option.lots)

    def _by_contract(self, request: Json) -> Task | None:
        """Takes a trade's own numbers out of it, to find the contract that it shares with others. Where one of them is
        not plainly valid this gives None, and the whole request is validated.
        """
        terms, market = request.get("option"), request.get("market")
        if type(terms) is not dict:
            return None
        terms = terms.copy()
        kind, strike, quantity, lots = (
            terms.pop("type", None),
            terms.get("strike"),
            terms.pop("quantity", 1),
            terms.pop("lots", None),
        )
        for number in (quantity, 0 if strike is None else strike, 0 if lots is None else lots):
            if type(number) not in _NUMBERS or not abs(number) <= LARGEST_NUMBER:
                return None
        if kind not in ("call", "put"):
            return None
        terms["type"], terms["strike"], quotes = "call", None if strike is None else 0.0, None
        if type(market) is dict and not self._later and (quotes := self._quotes(market, terms)):
            market = market | _AT_UNIT_QUOTES
        shared = request | {"option": terms, "market": market}
        if (key := _as_key((shared, quotes is None))) is None:
            return None
        if key not in self._contracts:
            if len(self._contracts) == _MOST_REMEMBERED:
                self._contracts.clear()
            self._contracts[key] = None  # if it is refused, each trade is told so in its own terms
            with suppress(InvalidRequestError):
                found = self._resolve_trade(shared)[0]
                self._contracts[key] = (
                    found if not quotes or all(can_be_requoted(f.problem) for f in found.contracts) else None
                )
        contract = self._contracts[key]
        return contract and contract.task(kind, strike, quantity, lots, quotes)

    def _quotes(self, market: Json, terms: Json) -> Quotes | None:
        """If the market is one flat spot, within the limits. An expiry that becomes their stretch is set to 1."""
        most, shared = self._limits, self._shared
        spot: Any = market.get("spot")
        volatility: Any = market.get("volatility", shared.get("volatility"))
        rate: Any = market.get("rate", shared.get("rate"))
        dividend_yield: Any = market.get("dividend_yield", shared.get("dividend_yield", 0.0))
        if not _NUMBERS.issuperset((type(spot), type(volatility), type(rate), type(dividend_yield))):
            return None
        most_rate = min(most.max_rate, MOST_GROWTH / most.max_expiry)
        if not (
            SMALLEST_PRICE <= spot <= LARGEST_NUMBER
            and 0 < volatility <= most.max_volatility
            and abs(rate) <= most_rate >= abs(dividend_yield)
        ):
            return None
        expiry: Any
        stretch, expiry, fixings = 1.0, terms.get("expiry"), terms.get("fixings") or {}
        if (
            type(expiry) in _NUMBERS
            and 1e-6 < expiry <= most.max_expiry
            and "payment" not in terms
            and type(fixings) is dict
            and _OWN_TIMES.isdisjoint(fixings)
        ):
            stretch, terms["expiry"] = expiry, 1.0
        return Quotes(spot, volatility, rate, dividend_yield, stretch)

    def _resolve_trade(self, request: Json) -> tuple[ResolvedTrade, Option]:
        own = request.get("market")
        key = _as_key(own) or object()
        market, desk = self._desks.get(key) or (merged_market(self._shared, own), None)
        whole = self._defaults | {name: value for name, value in request.items() if value is not None}
        parsed = parse(PriceRequest, whole | ({} if market is None else {"market": market}))
        if desk is None:
            if len(self._desks) == _MOST_REMEMBERED:
                self._desks.clear()
            _, desk = self._desks[key] = parsed.market, PricingContext(parsed.market)
        if self._later and parsed.market.valuation_date:
            return desk.resolve_trade_on(self._later, parsed.option, parsed.method), parsed.option
        return desk.resolve_trade(parsed.option, parsed.method, parsed.greeks), parsed.option


def merged_market(shared: Json, own: Any) -> Any:
    if not shared or not isinstance(own, dict | None):
        return own
    # A trade that names its own kind of underlying does not inherit another kind.
    own = own or {}
    kind = next((kind for kind in _UNDERLYING_FIELDS if own.get(kind) is not None), None)
    foreign = _ANY_KIND - _UNDERLYING_FIELDS[kind] if kind else ()
    return {name: value for name, value in shared.items() if name not in foreign} | own


def _as_key(data: Any) -> bytes | None:
    """Unlike a tuple of its values, this tells 1 from true. None if it holds more than JSON can."""
    try:
        return marshal.dumps(data, 2)
    except ValueError:
        return None
