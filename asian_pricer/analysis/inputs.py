"""A request with some of its inputs changed, by the names that a scenario gives them."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from pydantic import BaseModel

from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.pricing import PricingContext, Task, tasks_in
from asian_pricer.pricing.scenario import Scenario, Target
from asian_pricer.resolve.moved_quotes import Move
from asian_pricer.resolve.names import find_name
from asian_pricer.schema.market import Market
from asian_pricer.schema.method import Method
from asian_pricer.schema.periods import read_period
from asian_pricer.schema.request import PriceRequest, Trade
from asian_pricer.schema.validation import parse, printable

Point = dict[str, float | date]
Path = list[str]
_OF_THE_OPTION = ("strike", "expiry", "payment", "gearing", "spread")
_SHIFTS = ("price_shift", "volatility_shift")
_NO_SUCH_UNDERLYING = Message("unknown_underlying", "the trade reads no such underlying; correct the name")
_STAYS = Message("no_effect", "The expiry is in years from today, so it comes no nearer as valuation_date moves.")


class ScenarioInputs:
    def __init__(self, request: PriceRequest, axes: Mapping[str, Sequence[float | date]]) -> None:
        self._request, market = request, request.market
        if market.valuation_date is None and (
            days := [d for d in axes.get("valuation_date", ()) if isinstance(d, date)]
        ):
            market = market.model_copy(update={"valuation_date": min(days)})
        self._trade = Trade(option=request.option, market=market)
        self._names = {name: _as_the_market_writes(name, market) for name in axes}
        self._paths = {name: _input_paths(self._names[name], market) for name in axes}
        self._contexts: dict[tuple[float | date, ...], PricingContext] = {}

    def task(self, point: Point, method: Method | None) -> Task:
        """Return the task of one point of the grid. An error names the input that was varied."""
        try:
            return self._task(point, method)
        except InvalidRequestError as error:
            varied = {
                printable(".".join(path)): f"vary.{printable(name)}"
                for name, paths in self._paths.items()
                for path in paths
            }
            raise InvalidRequestError.of(
                FieldError(varied.get(e.field, e.field), e.message) for e in error.errors
            ) from None

    def _task(self, point: Point, method: Method | None) -> Task:
        """Put a point's values into the request, and return its task."""
        data: Any = self._trade
        day, of_market = point.get("valuation_date"), []
        for name, value in point.items():
            if not name.endswith(_SHIFTS) and not (name == "valuation_date" and isinstance(day, date)):
                of_market += [value] * (name not in _OF_THE_OPTION)
                for path in self._paths[name]:
                    data = _with_input(data, path, value, name)
        trade, shifts = parse(Trade, data), [name for name in point if name.endswith(_SHIFTS)]
        scenario = Scenario(
            market=trade.market,
            day=day if isinstance(day, date) else None,
            moves=self._moves_of({name: point[name] for name in shifts}),
            field_name=f"vary.{printable(shifts[-1])}" if shifts else "vary",
        )
        if (key := tuple(of_market)) not in self._contexts:
            self._contexts[key] = PricingContext(scenario.market)
        task = self._contexts[key].task(trade.option, method, self._request.greeks, scenario)
        read = {underlying.label[:1] for underlying in tasks_in(task)[0].period.problem.underlyings}
        for name in shifts:
            if self._target_of(name) not in {(), *read}:
                raise InvalidRequestError(f"vary.{printable(name)}", _NO_SUCH_UNDERLYING)
        if scenario.day and trade.option.period is None and not isinstance(trade.option.expiry, date):
            task.period.warnings.append(_STAYS)
        return task

    def _target_of(self, name: str) -> Target:
        """Return what a shift moves: one underlying, or all."""
        owner, _, kind = self._names[name].removeprefix("underlyings.").rpartition(".")
        if kind not in _SHIFTS:
            raise InvalidRequestError(f"vary.{printable(name)}", _NO_SUCH_UNDERLYING)
        return (owner,) if owner else ()

    def _moves_of(self, shifts: Point) -> dict[Target, Move]:
        """Return the moves that a point's shifts make."""
        moves: dict[Target, Move] = {}
        for name, shift in shifts.items():
            if isinstance(shift, date):
                raise InvalidRequestError(f"vary.{printable(name)}", Message("wrong_type", "give numbers, not dates"))
            if name.endswith("price_shift") and shift <= -1:
                message = Message("invalid_value", "give shifts as decimals, such as -0.1 for a fall of 10%")
                raise InvalidRequestError(f"vary.{printable(name)}", message)
            target = self._target_of(name)
            move = Move(price=shift) if name.endswith("price_shift") else Move(volatility=shift)
            moves[target] = moves.get(target, Move()).then(move)
        return moves


def _as_the_market_writes(name: str, market: Market) -> str:
    """Return an input's name with the market's own spelling of each underlying in it."""
    named = market.underlyings or {}
    kind, *parts = name.split(".")
    if kind == "correlations":
        return ".".join([kind, *(find_name(part, named) or part for part in parts)])
    if kind != "underlyings":
        kind, parts = "", [kind, *parts]
    for length in range(len(parts) - 1, 0, -1):  # a name may hold a full stop
        if (kind or parts[-1] in _SHIFTS) and (owner := find_name(".".join(parts[:length]), named)):
            return ".".join(["underlyings", owner, *parts[length:]])
    return name


def _input_paths(name: str, market: Market) -> list[Path]:
    """Return the places in a request that one name stands for."""
    if name in _OF_THE_OPTION:
        return [["option", name]]
    named, parts = market.underlyings or {}, name.split(".")
    if owner := max((known for known in named if name.startswith(f"underlyings.{known}.")), key=len, default=None):
        parts = ["underlyings", owner, *name.removeprefix(f"underlyings.{owner}.").split(".")]
    pairs, assets = list(enumerate(market.correlations or ())), range(len(market.assets or ()))
    paths = [parts]
    if name == "volatility" and (named or market.futures):
        paths = [["underlyings", known, name] for known in named] or [["futures", name]]
    elif name == "correlation":
        paths = [["correlations", str(position), "value"] for position, _ in pairs]
        paths += [[name, str(row), str(column)] for row in assets for column in assets if row != column]
    elif parts[0] == "correlation" and len(parts) == 3:
        paths.append([parts[0], parts[2], parts[1]])
    elif parts[0] == "correlations":
        wanted = name.removeprefix("correlations.")
        spelt = [(position, [find_name(one, named) or one for one in pair.between]) for position, pair in pairs]
        between = (position for position, pair in spelt if wanted in (".".join(pair), ".".join(pair[::-1])))
        paths = [["correlations", str(paths_index), "value"] for paths_index in between] or paths
    for path in paths:  # a curve's volatility is each of its contracts'
        if path[0] == "underlyings" and path[2:] == ["volatility"] and path[1] in named and named[path[1]].futures:
            path.insert(2, "futures")
    return [["market", *path] for path in paths or [parts]]


def _with_input(node: Any, path: Path, value: Any, name: str) -> Any:
    """Return a copy of a request with one input changed. Everything off the path stays as it was validated."""
    if not path:
        return value
    part, rest = path[0], path[1:]
    if isinstance(node, BaseModel):
        node = {field: getattr(node, field) for field in node.model_fields_set | (vars(node).keys() & {"name", part})}
    if isinstance(node, dict):
        key = next((key for key in node if str(key) == part), part)
        if not rest or node.get(key) is not None:
            return node | {key: _with_input(node.get(key), rest, value, name)}
    elif isinstance(node, list):
        months = [
            read_period(getattr(entry, "month", None) or (entry.get("month") if isinstance(entry, dict) else "") or "")
            for entry in node
        ]
        wanted = read_period(part) if not part.isdecimal() else None
        indices = [
            index
            for index, month in enumerate(months)
            if str(index) == part or (wanted and month and month.months == wanted.months)
        ]
        if indices:
            return [
                _with_input(entry, rest, value, name) if index in indices else entry for index, entry in enumerate(node)
            ]
        if not rest and part.isidentifier():  # a field of every entry
            return [_with_input(entry, path, value, name) for entry in node]
    raise InvalidRequestError(
        f"vary.{printable(name)}", Message("unknown_name", "the market has no such input; correct the name")
    )
