"""Validates and resolves a book's requests. Each distinct market is resolved once."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.portfolio.book import Defaults
from asian_pricer.portfolio.trades.templates import Template, key_of_json
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.pricing import PricingContext, ResolvedTrade, Task
from asian_pricer.pricing.scenario import TODAY, Scenario
from asian_pricer.schema.fields_in_use import Uses, fields_in_use
from asian_pricer.schema.market import Underlyings
from asian_pricer.schema.method import AUTO
from asian_pricer.schema.option import Option
from asian_pricer.schema.reply import Json
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse

_FIELDS_BY_KIND = {
    "assets": {"assets", "correlation", "past_fixings"},
    "futures": {"futures", "futures_decorrelation", "mean_reversion", "past_fixings"},
    "spot": {"spot", "volatility", "dividend_yield", "dividends", "past_fixings"},
    "forward": {"forward", "volatility", "dividends", "past_fixings"},
    "underlyings": {"underlyings", "correlations", "futures_decorrelation"},
}
_ANY_KIND = set().union(*_FIELDS_BY_KIND.values())
# Trades that differ only in these fields of the option share one resolved trade, which is resolved with these values.
_STAND_INS: dict[str | int, Any] = {
    "type": "call",
    "strike": 0.0,
    "quantity": 1.0,
    "lots": 1.0,
    "premium": 0.0,
    "trade_date": "2000-01-01",
}
# Rows that bring their own flat quotes are resolved once, at these.
UNIT_QUOTES: dict[str | int, float] = {"spot": 1.0, "forward": 1.0, "volatility": 1.0, "average": 1.0}
UNIT_QUOTES |= {"rate": 0.0, "dividend_yield": 0.0}
# A valid value for any other column, to tell which fields a template uses. None of these is a field's default.
_SAMPLES = _STAND_INS | UNIT_QUOTES | {"quantity": 2.0, "period": "2000-01", "contract": "2000-01"}
_SAMPLE_DAY = "2000-01-01"
_MOST_REMEMBERED = 4096
_underlyings = TypeAdapter[Any](Underlyings)


class Sample(NamedTuple):
    """What all the rows of a template have in common."""

    option: Option
    trade_uses: Uses  # the fields of the option, and of the market that it reads
    method_uses: Uses

    @property
    def uses(self) -> Uses:
        """Return the fields in use, of the trade and of its method."""
        return self.trade_uses | self.method_uses


class TradeResolver:
    """A resolver of trades, whose `defaults` are the book's `market`, `method` and `greeks`.

    A scenario may replace the market, or the day.
    """

    def __init__(self, defaults: Defaults, scenario: Scenario = TODAY) -> None:
        self._defaults, self._scenario = defaults, scenario
        self._shared = dict((defaults.market if scenario.market is None else scenario.market) or {})
        with suppress(KeyError, ValidationError):  # each trade that reads a faulty underlying is told so
            self._shared["underlyings"] = _underlyings.validate_python(self._shared["underlyings"])
        self._contexts: dict[Hashable, PricingContext] = {}
        self._trades: dict[Hashable, ResolvedTrade | None] = {}

    @property
    def rolls_forward(self) -> bool:
        """Return whether the trades are resolved on a later day than their market's."""
        return self._scenario.day is not None

    def whole_request(self, request: Json) -> Json:
        """Return a trade's request with the book's defaults."""
        whole = vars(self._defaults) | {name: value for name, value in request.items() if value is not None}
        market = merge_markets(self._shared, request.get("market"))
        return {name: value for name, value in (whole | {"market": market}).items() if value is not None}

    def validate(self, request: Json) -> tuple[PriceRequest, PricingContext]:
        key, whole = key_of_json(request.get("market")), self.whole_request(request)
        context = self._contexts.get(key)
        parsed = parse(PriceRequest, whole if context is None else whole | {"market": context.market.market})
        return parsed, context or _remember(self._contexts, key, PricingContext(parsed.market))

    def sample(self, template: Template) -> Sample | None:
        """Validate a template with a stand-in for each of its columns. Return None if none of its rows can be valid."""
        values = {column: _SAMPLES.get(path[-1], _SAMPLE_DAY) for path, column in template.slots.items()}
        try:
            request, context = self.validate(template.fill(values))
            return Sample(request.option, context.uses_of(request.option), fields_in_use(request.method or AUTO))
        except InvalidRequestError:  # each row is then resolved by itself, and names its fault
            return None

    def resolve(self, request: Json) -> ResolvedTrade:
        parsed, context = self.validate(request)
        scenario = self._scenario if parsed.market.valuation_date else TODAY
        return context.resolve_trade(parsed.option, parsed.method, parsed.greeks, scenario)

    def resolve_shared(self, template: Template, values: dict[str, Any]) -> ResolvedTrade | None:
        """Resolve what trades of any type, strike and size share. Return None if that is not valid."""
        values = values | stand_ins(template)
        if (key := (template, *values.values())) not in self._trades:
            try:
                _remember(self._trades, key, self.resolve(template.fill(values)))
            except InvalidRequestError:
                _remember(self._trades, key, None)
        return self._trades[key]

    def resolve_row(self, trades: TradeTable, row: int) -> tuple[ResolvedTrade, Option]:
        """Return a row's resolved trade, which other rows may share, and its own option."""
        if errors := trades.errors.at(row):
            raise InvalidRequestError.of(FieldError(*error) for error in errors)
        template, values = trades.templates.at(row), trades.values_at(row)
        if (trade := self.resolve_shared(template, values)) is None:
            trade = self.resolve(template.fill(values))  # an error must speak of the trade's own values
        return trade, _with_row_values(trade.option, template, values)

    def task(self, trades: TradeTable, row: int) -> Task | InvalidRequestError:
        """Return the task that prices one row by itself, or why the row fails."""
        try:
            trade, option = self.resolve_row(trades, row)
            return trade.task(option)
        except InvalidRequestError as error:
            return error.with_traceback(None)


def stand_ins(template: Template) -> dict[str, Any]:
    """Return a value for each column that a resolved trade does not depend on."""
    return {
        column: _STAND_INS[path[-1]]
        for path, column in template.slots.items()
        if path[0] == "option" and path[-1] in _STAND_INS
    }


def _with_row_values(option: Option, template: Template, values: dict[str, Any]) -> Option:
    changes = {name: values[column] for name in _STAND_INS if (column := template.slots.get(("option", str(name))))}
    if option.structure:
        columns = (
            template.slots.get(("option", "structure", index, "strike")) for index in range(len(option.structure))
        )
        changes["structure"] = [
            leg.model_copy(update={"strike": values[column]}) if column else leg
            for leg, column in zip(option.structure, columns, strict=True)
        ]
    return option.model_copy(update={str(name): value for name, value in changes.items()})


def merge_markets(shared: Json, market: Any) -> Any:
    """Add a trade's market to the book's. A trade that names its own kind of underlying inherits no other kind."""
    if not shared or not isinstance(market, dict | None):
        return market
    market = market or {}
    kind = next((kind for kind in _FIELDS_BY_KIND if market.get(kind) is not None), None)
    foreign = _ANY_KIND - _FIELDS_BY_KIND[kind] if kind else ()
    return {name: value for name, value in shared.items() if name not in foreign} | market


def _remember(cache: dict[Hashable, Any], key: Hashable, value: Any) -> Any:
    """Keep a value and return it. The cache is emptied when it is full."""
    if len(cache) == _MOST_REMEMBERED:
        cache.clear()
    return cache.setdefault(key, value)
