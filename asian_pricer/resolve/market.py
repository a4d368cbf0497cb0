"""A spot, a list of assets or a strip of futures, as underlyings."""

from datetime import date
from typing import NamedTuple

import numpy as np

from asian_pricer.common.arrays import Floats, Ints
from asian_pricer.common.curve import ZERO
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.problem import Strip, Underlying
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.quotes import resolve_rate, resolve_volatility
from asian_pricer.resolve.schedule import SAME_TIME, Schedule
from asian_pricer.schema.market import Curve, Future, Market, PastFixings
from asian_pricer.schema.option import Option

SMALLEST_PRICE = 1e-12
_ROUNDING = 1e-10


class Underlyings(NamedTuple):
    each: tuple[Underlying, ...]
    histories: list[tuple[PastFixings | None, str]]  # with the field that holds each
    correlation: Floats | None = None


def resolve_underlyings(option: Option, market: Market, clock: Clock, horizon: float) -> Underlyings:
    if market.futures is not None:
        _forbid(market, "futures", "spot", "volatility", "dividend_yield", "assets", "correlation")
        return _futures(option, market, market.futures, clock)
    if market.futures_decorrelation is not None:
        raise InvalidRequestError("market.futures_decorrelation", "this needs market.futures; add them or remove it")
    if option.roll != "after_expiry":
        raise InvalidRequestError("option.roll", "only futures roll; add market.futures or remove it")
    if market.assets is None:
        if market.spot is None:
            raise InvalidRequestError("market.spot", "this field is required, unless you give assets or futures")
        if market.correlation is not None:
            raise InvalidRequestError("market.correlation", "this needs market.assets; add them or remove it")
        share = _shares(option, 1)[0]
        only = _asset(market.spot, market.volatility, market.dividend_yield, share, "market", market, clock, horizon)
        return Underlyings((only,), [(market.past_fixings, "market.past_fixings")])
    _forbid(market, "assets", "spot", "volatility", "dividend_yield", "past_fixings")
    _require_gaussian(market, "assets")
    shares = _shares(option, len(market.assets))
    each = tuple(
        _asset(a.spot, a.volatility, a.dividend_yield, shares[index], f"market.assets.{index}", market, clock, horizon)
        for index, a in enumerate(market.assets)
    )
    histories = [(a.past_fixings, f"market.assets.{index}.past_fixings") for index, a in enumerate(market.assets)]
    return Underlyings(each, histories, _correlation(market.correlation, len(each)))


def _forbid(market: Market, beside: str, *names: str) -> None:
    for name in names:
        if getattr(market, name) is not None:
            raise InvalidRequestError(f"market.{name}", f"market.{beside} takes the place of this; remove one of them")


def _require_gaussian(market: Market, field: str) -> None:
    if not market.model.gaussian:
        message = f"{market.model.name} describes one spot; with {field}, use black_scholes or bachelier"
        raise InvalidRequestError("market.model", message)


def _shares(option: Option, count: int) -> list[float]:
    if option.basket is None and count == 1:
        return [1.0]
    if option.basket is None or len(option.basket) != count:
        raise InvalidRequestError("option.basket", f"give one weight for each of the {count} entries of market.assets")
    return option.basket


def _check_price(price: float, field: str, market: Market) -> None:
    if price < SMALLEST_PRICE and not market.model.normal:
        message = f"{market.model.name} needs a price above zero; correct it, or use the bachelier model"
        raise InvalidRequestError(field, message)


def _asset(
    spot: float,
    volatility: float | Curve | None,
    dividend_yield: float | Curve | None,
    share: float,
    field: str,
    market: Market,
    clock: Clock,
    horizon: float,
) -> Underlying:
    model = market.model
    _check_price(spot, f"{field}.spot", market)
    if (volatility is None) == model.takes_volatility:
        message = "this field is required; add it" if volatility is None else f"{model.name} has its own; remove this"
        raise InvalidRequestError(f"{field}.volatility", message)
    return Underlying(
        spot,
        resolve_volatility(volatility, f"{field}.volatility", clock, normal=model.normal) if volatility else ZERO,
        resolve_rate(dividend_yield, f"{field}.dividend_yield", clock, horizon) if dividend_yield else ZERO,
        share,
    )


def _correlation(rows: list[list[float]] | None, count: int) -> Floats:
    field = "market.correlation"
    if rows is None and count == 1:
        return np.ones((1, 1))
    if rows is None or len(rows) != count or any(len(row) != count for row in rows):
        raise InvalidRequestError(field, f"give a {count} by {count} matrix, with one row per asset")
    matrix: Floats = np.array(rows)
    if np.abs(matrix.diagonal() - 1).max() > _ROUNDING:
        raise InvalidRequestError(field, "an asset's correlation with itself is 1; put 1 all along the diagonal")
    if np.abs(matrix - matrix.T).max() > _ROUNDING:
        raise InvalidRequestError(field, "the matrix is not symmetric; make row i, column j equal row j, column i")
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        message = (
            f"no assets can have these correlations (an eigenvalue is {least:.3g}); "
            f"multiplying those off the diagonal by {np.floor(1e4 / (1 - least)) / 1e4:g} would make them possible"
        )
        raise InvalidRequestError(field, message)
    return (matrix + matrix.T) / 2


def _futures(option: Option, market: Market, futures: list[Future], clock: Clock) -> Underlyings:
    _require_gaussian(market, "futures")
    if option.basket is not None or option.payoff == "relative":
        field = "option.payoff" if option.basket is None else "option.basket"
        raise InvalidRequestError(field, "this needs market.assets, not futures; change one of them")
    each, expiries, normal = [], [], market.model.normal
    for index, future in enumerate(futures):
        field = f"market.futures.{index}"
        _check_price(future.price, f"{field}.price", market)
        volatility = resolve_volatility(future.volatility, f"{field}.volatility", clock, normal=normal)
        each.append(Underlying(future.price, volatility, None))
        expiries.append(clock.years(future.expiry, f"{field}.expiry"))
    correlation = np.exp(-(market.futures_decorrelation or 0.0) * np.abs(np.subtract.outer(expiries, expiries)))
    return Underlyings(tuple(each), [(market.past_fixings, "market.past_fixings")], correlation)


def resolve_strip(option: Option, futures: list[Future], schedule: Schedule, first_open: int, clock: Clock) -> Strip:
    """Find the front contract at each open fixing, and at expiry if the payoff reads it."""
    positions = np.array([clock.position(future.expiry, "market.futures") for future in futures])
    order = positions.argsort()
    if (np.diff(positions[order]) == 0).any():
        raise InvalidRequestError("market.futures", "two contracts have the same expiry; list each once")

    def front(labels: list[float | date], rule: str) -> Ints:
        slack = [0.0 if isinstance(label, date) else SAME_TIME for label in labels]
        times = np.array([clock.position(label, "option.fixings") for label in labels])
        if rule == "on_expiry":
            places = positions[order].searchsorted(times + slack, "right")
        else:
            places = positions[order].searchsorted(times - slack, "left")
        if (places == len(order)).any():
            when = labels[int((places == len(order)).argmax())]
            raise InvalidRequestError("market.futures", f"no contract is left to read at {when}; add a later one")
        return order[places]

    if schedule.continuous:
        at_fixings, last = front([], option.roll), front(schedule.labels[-1:] * (schedule.end > 0), "after_expiry")
    else:
        at_fixings = last = front(schedule.labels[first_open:], option.roll)
    if option.payoff != "average_price" and clock.years(option.expiry, "option.expiry") >= 0:
        last = front([option.expiry], option.roll)
    rolls = np.array([clock.years(futures[index].expiry, "market.futures") for index in order])
    return Strip(at_fixings, int(last[-1] if len(last) else order[-1]), rolls, order)
