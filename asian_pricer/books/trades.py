"""A book's lines as tasks. Each distinct market is validated and resolved once."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

from pydantic import TypeAdapter, ValidationError

from asian_pricer.books.book import Line
from asian_pricer.common.errors import FieldError, InvalidRequestError
from asian_pricer.pricing import Desk, Task
from asian_pricer.schema.fields import Strict
from asian_pricer.schema.market import Market, Underlyings
from asian_pricer.schema.method import Method
from asian_pricer.schema.option import Option
from asian_pricer.schema.reply import Json
from asian_pricer.schema.request import Greeks, PriceRequest
from asian_pricer.schema.validation import parse

_UNDERLYING_FIELDS = {
    "assets": {"assets", "correlation", "past_fixings"},
    "futures": {"futures", "futures_decorrelation", "past_fixings"},
    "spot": {"spot", "volatility", "dividend_yield", "past_fixings"},
    "underlyings": {"underlyings", "correlations", "futures_decorrelation"},
}
_ANY_KIND = set().union(*_UNDERLYING_FIELDS.values())
_FIELDS = frozenset(PriceRequest.model_fields)
_MOST_REMEMBERED = 2048
_underlyings = TypeAdapter[Any](Underlyings)
_option, _market = Option.__pydantic_validator__.validate_python, Market.__pydantic_validator__.validate_python


class _How(Strict):
    method: Method | None = None
    greeks: Greeks | None = None


class Understanding:
    """`defaults` are the book's `market`, `method` and `greeks`."""

    def __init__(self, defaults: Json) -> None:
        self._defaults, self._shared = defaults, dict(defaults.get("market") or {})
        with suppress(KeyError, ValidationError):  # any fault is told to each trade
            self._shared["underlyings"] = _underlyings.validate_python(self._shared["underlyings"])
        self._desks: dict[Hashable, Desk | InvalidRequestError] = {}
        self._hows: dict[str, tuple[Method | None, Any]] = {}

    def task(self, line: Line) -> Task | InvalidRequestError:
        if errors := line.get("errors"):
            return InvalidRequestError.of(FieldError(*error) for error in errors)
        request = line["request"]
        try:
            if _FIELDS.issuperset(request):
                try:
                    option, desk = _option(request.get("option")), self._desk(request.get("market"))
                    method, greeks = self._how(request)
                except ValidationError:
                    pass
                else:
                    return desk.task(option, method, greeks) if isinstance(desk, Desk) else desk
            # The whole request names every fault at once.
            whole = self._defaults | {name: value for name, value in request.items() if value is not None}
            parse(PriceRequest, whole | ({"market": self._merged(request.get("market"))} if "market" in whole else {}))
        except InvalidRequestError as error:
            return error.with_traceback(None)
        return InvalidRequestError("market", "this field is required; add it")

    def _desk(self, own: Any) -> Desk | InvalidRequestError:
        try:
            key: Hashable = (*own.items(), *map(type, own.values())) if own else None
            desk = self._desks.get(key)
        except (AttributeError, TypeError):  # it holds a list or an object
            desk = self._desks.get(key := repr(own))
        if desk is None:
            if len(self._desks) == _MOST_REMEMBERED:
                self._desks = {None: shared} if (shared := self._desks.get(None)) else {}
            try:
                desk = Desk(_market(self._merged(own)))
            except InvalidRequestError as error:
                desk = error
            self._desks[key] = desk
        return desk

    def _merged(self, own: Any) -> Any:
        if own is None or not self._shared or not isinstance(own, dict):
            return self._shared if own is None else own
        # A trade that names its own kind of underlying does not inherit another kind.
        kind = next((kind for kind in _UNDERLYING_FIELDS if own.get(kind) is not None), None)
        foreign = _ANY_KIND - _UNDERLYING_FIELDS[kind] if kind else ()
        return {name: value for name, value in self._shared.items() if name not in foreign} | own

    def _how(self, request: Json) -> tuple[Method | None, Any]:
        own = (
            {name: request[name] for name in ("method", "greeks") if request.get(name) is not None}
            if len(request) > 1
            else {}
        )
        if (how := self._hows.get(key := repr(own) if own else "")) is None:
            found = _How.model_validate(
                {name: own.get(name, self._defaults.get(name)) for name in ("method", "greeks")}
            )
            how = self._hows[key] = (
                found.method,
                tuple(found.greeks) if isinstance(found.greeks, list) else found.greeks,
            )
        return how
