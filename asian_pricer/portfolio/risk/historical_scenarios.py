"""Historical scenarios: each day's moves, taken within one contract and applied to today's contracts by rank."""

from bisect import bisect_right
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import date
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import Labels
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import check_memory, limits
from asian_pricer.core.messages import Message
from asian_pricer.portfolio.book import HistoricalMoves
from asian_pricer.portfolio.risk.exposures import Exposures
from asian_pricer.pricing.scenario import Target
from asian_pricer.resolve.names import same_names, spellings_of
from asian_pricer.resolve.price_sources import PriceSource
from asian_pricer.resolve.products import Product
from asian_pricer.schema.periods import Month, read_period
from asian_pricer.schema.risk import History, Quotes, RiskSettings
from asian_pricer.schema.validation import printable

Series = Mapping[date, Quotes]
_LONGEST_BREAK_DAYS = 7
_MOST_DATES_NAMED = 5


def resolve_history(
    history: History, settings: RiskSettings, exposures: Exposures, warnings: list[Message]
) -> HistoricalMoves:
    """Return the scenarios of a history, each named by the later of its two dates."""
    sources = _sources_to_move(history, exposures)
    for name in settings.absolute:
        if not same_names(name, history.prices):
            raise InvalidRequestError(
                "risk.absolute",
                Message("unknown_underlying", "the history has no {name}; correct the name", name=printable(name)),
            )
    for name in history.volatilities:
        if not same_names(name, [*history.prices, *exposures.names]):
            field = f"history.volatilities.{printable(name)}"
            raise InvalidRequestError(
                field,
                Message("unknown_underlying", "the history has no {name}; correct the name", name=printable(name)),
            )
    prices = {name: _series_of(history.prices, name, exposures.names) for name in sources}
    if lacking := [name for name, series in prices.items() if not series]:
        raise InvalidRequestError(
            "history",
            Message(
                "missing_history",
                "there are no prices for {names}; add them",
                names=", ".join(map(printable, lacking[:20])),
            ),
        )
    days = _common_days([*prices.values()] or [*history.prices.values()], exposures.today, settings.window, warnings)
    check_memory(16.0 * len(days) * sum(len(found[0].underlyings) for found in sources.values()), "history")
    moves: dict[Target, Floats] = {}
    for name, of_name in sources.items():
        is_absolute = bool(same_names(name, settings.absolute))
        ranking = _Ranking(name, of_name[0], exposures.today or days[-1], days, warnings)
        by_rank = ranking.moves(prices[name], "prices", in_proportion=not is_absolute)
        volatilities = _series_of(history.volatilities, name, exposures.names)
        shifts = ranking.moves(volatilities, "volatilities", in_proportion=False) if volatilities else 0 * by_rank
        for source in of_name:
            moves = _moves_of_source(source, ranking.ranks(source, prices[name]), by_rank, shifts, is_absolute) | moves
    return HistoricalMoves([*map(str, days[1:])], moves, settings.confidence, settings.es_confidence)


def _moves_of_source(
    source: PriceSource, ranks: dict[int, int], prices: Floats, volatilities: Floats, is_absolute: bool
) -> dict[Target, Floats]:
    """Return each contract's moves by date and field of a Move. One that has expired has no rank, and stays.

    `prices` and `volatilities` are moves by date and rank.
    """
    moves: dict[Target, Floats] = {}
    none: Floats = np.zeros(len(prices))
    for index, underlying in enumerate(source.underlyings):
        price = shift = none
        if index in ranks:
            price, shift = (table[:, min(ranks[index], table.shape[1] - 1)] for table in (prices, volatilities))
        moves[underlying.label] = np.column_stack([none, shift, price] if is_absolute else [price, shift])
    return moves


def _sources_to_move(history: History, exposures: Exposures) -> dict[str, list[PriceSource]]:
    """Return the spots and curves that a history must move, by the name of their series."""
    if exposures.unnamed:
        message = Message(
            "missing_field",
            "trade {trade} reads a price with no name; give its price by underlying, in the market",
            trade=exposures.unnamed,
        )
        raise InvalidRequestError("history", message)
    if exposures.shared_price is None:
        return exposures.sources
    if exposures.sources or len(history.prices) > 1:
        raise InvalidRequestError(
            "history",
            Message("missing_field", "the market's price has no name; give one history, or name each underlying"),
        )
    return {next(iter(history.prices)): [exposures.shared_price]}


def _series_of(by_name: Mapping[str, Series], name: str, market_names: Collection[str]) -> Series:
    """Return one underlying's quotes by date, without the dates that have none."""
    written = spellings_of(name, by_name, market_names)
    if len(written) > 1:
        raise InvalidRequestError(
            "history",
            Message(
                "repeated_value", "{names} are one underlying; keep one", names=" and ".join(map(printable, written))
            ),
        )
    series = by_name[written[0]] if written else {}
    return {day: quotes for day, quotes in series.items() if _has_a_quote(quotes)}


def _has_a_quote(quotes: Quotes) -> bool:
    return any(quote is not None for quote in (quotes.values() if isinstance(quotes, dict) else [quotes]))


def _common_days(
    series: Sequence[Iterable[date]], today: date | None, window: int | None, warnings: list[Message]
) -> list[date]:
    """Return the latest dates up to today that every series has, enough for `window` moves."""
    days = sorted(day for day in set(series[0]).intersection(*series[1:]) if today is None or day <= today)
    if len(days) < 2:
        raise InvalidRequestError(
            "history",
            Message("missing_history", "fewer than two dates up to today have a price for every underlying; add more"),
        )
    if window and window >= len(days):
        warnings.append(
            Message(
                "doubtful_history",
                "The history has {count:,} moves, which is fewer than the window of {window:,}.",
                count=len(days) - 1,
                window=window,
            )
        )
    days = days[-window - 1 :] if window else days
    if len(days) - 1 > (most := limits().max_scenarios):
        raise InvalidRequestError(
            "history",
            Message(
                "over_limit",
                "{count:,} moves are more than the limit; set window to at most {limit:,}",
                count=len(days) - 1,
                limit=most,
            ),
        )
    if breaks := [later for earlier, later in pairwise(days) if (later - earlier).days > _LONGEST_BREAK_DAYS]:
        warnings.append(
            Message(
                "doubtful_history",
                "The history's move to {days} spans more than a week, and counts as one day's.",
                days=_name_days(breaks),
            )
        )
    return days


def _name_days(days: list[date]) -> str:
    """List the first few dates for a message, and say how many more there are."""
    more = len(days) - _MOST_DATES_NAMED
    return ", ".join(map(str, days[:_MOST_DATES_NAMED])) + (f" and {more:,} more dates" if more > 0 else "")


@lru_cache(maxsize=2**15)
def front_month(product: Product, day: date) -> Month:
    """Return the first contract that is live on a day. A contract is live through its expiry."""
    month = Month(day.year, day.month)
    while product.expiry(month) < day:
        month = month.plus(1)
    return month


class _Ranking:
    """The order of one underlying's live contracts, today and on each date of the history."""

    def __init__(self, name: str, source: PriceSource, today: date, days: list[date], warnings: list[Message]) -> None:
        self._name, self._source, self._today, self._days, self._warnings = (
            printable(name),
            source,
            today,
            days,
            warnings,
        )
        self._front: Callable[[date], Month] | None = (
            None  # with no rule, the contracts that are quoted are the live ones
        )
        if source.curve and source.curve.of_averages:
            self._front = lambda day: Month(day.year, day.month)
        elif source.curve and (product := source.product):
            self._front = lambda day: front_month(product, day)

    def ranks(self, source: PriceSource, series: Series) -> dict[int, int]:
        """Return today's rank of each live contract, by its place in the source.

        With no rule for the expiries, it is the rank of its month among the live ones of the history's last date. A
        month that is not quoted there takes that of the month before it.
        """
        if (curve := source.curve) is None:
            return {0: 0}
        serials = {index: _serial(month) for index, month in enumerate(curve.months) if month}
        if len(serials) < len(curve.months):
            return {index: rank for rank, index in enumerate(curve.live)}
        if self._front:
            return {index: max(serials[index] - _serial(self._front(self._today)), 0) for index in curve.live}
        months, quotes = self._as_table(series, f"history.prices.{self._name}", self._days[-1:])
        last_expired = max((serials[index] for index in serials.keys() - curve.live), default=0)
        quoted = months[~np.isnan(quotes[0]) & (months > last_expired)].tolist()
        quoted += sorted(serials[index] for index in curve.live if serials[index] > max(quoted, default=0))
        return {index: max(bisect_right(quoted, serials[index]) - 1, 0) for index in curve.live}

    def moves(self, series: Series, field: str, *, in_proportion: bool) -> Floats:
        """Return the moves by date and rank."""
        months, quotes = self._as_table(series, f"history.{field}.{self._name}", self._days)
        days = np.array(self._days[1:])
        before, after = quotes[:-1], quotes[1:]
        if self._front is None:
            ranks = (~np.isnan(after)).cumsum(axis=1) - 1
        else:
            ranks = months - np.array([_serial(self._front(day)) for day in days])[:, None]
        rows, columns = np.nonzero(~np.isnan(before + after) & (ranks >= 0) & (ranks < limits().max_futures))
        old, new, ranks = before[rows, columns], after[rows, columns], ranks[rows, columns]
        usable = np.minimum(old, new) > 0 if in_proportion else np.ones(len(rows), bool)
        moves, not_positive = np.full(shape := (len(days), ranks.max(initial=0) + 1), np.nan), np.zeros(shape, bool)
        moves[rows[usable], ranks[usable]] = new[usable] / old[usable] - 1 if in_proportion else new - old
        not_positive[rows, ranks] = ~usable
        unmoved, negative = np.isnan(moves).all(axis=1), not_positive.any(axis=1)
        if unmoved.any() and field == "prices":
            first = unmoved.argmax()
            why = (
                "is at or below zero; list it in absolute"
                if not_positive[first].any()
                else "has no contract that the date before has; add one"
            )
            raise InvalidRequestError(
                f"history.prices.{self._name}",
                Message("invalid_value", "on {day} the price {why}", day=days[first], why=why),
            )
        if negative.any():
            self._warnings.append(
                Message(
                    "doubtful_history",
                    "{name} has a price at or below zero in its move to {days}, so that contract took the next one's "
                    "move. To move it by differences, list it in absolute.",
                    name=self._name,
                    days=_name_days([*days[negative]]),
                )
            )
        if unmoved.any():
            self._warnings.append(
                Message(
                    "doubtful_history",
                    "The volatilities of {name} have no move on {days}, and were held.",
                    name=self._name,
                    days=_name_days([*days[unmoved]]),
                )
            )
        return _fill_ranks(moves, not_positive)

    def _as_table(self, series: Series, field: str, days: list[date]) -> tuple[Ints, Floats]:
        """Return the months in order, and the quotes by date and month. A spot has one column."""
        by_day: list[Any] = [series.get(day) for day in days]
        if any(isinstance(quotes, dict) != bool(self._source.curve) for quotes in by_day if quotes is not None):
            shape = "a quote for each contract month" if self._source.curve else "one number"
            raise InvalidRequestError(field, Message("wrong_type", "give {shape} on each date", shape=shape))
        if not self._source.curve:
            return np.zeros(1, np.int64), np.array(by_day, float)[:, None]
        by_day = [quotes or {} for quotes in by_day]
        written = Labels.of([*chain(*by_day)])
        periods = [*map(read_period, written.values)]
        for text in (
            text for text, period in zip(written.values, periods, strict=True) if not period or period.months[1:]
        ):
            raise InvalidRequestError(
                field,
                Message("invalid_period", '"{text}" is not a month; give one such as 2027-06', text=printable(text)),
            )
        months, columns = np.unique(
            np.array([_serial(period.months[0]) for period in filter(None, periods)], np.int64), return_inverse=True
        )
        check_memory(6.0 * len(by_day) * len(months), field)
        table, rows = np.full((len(by_day), len(months)), np.nan), np.arange(len(by_day)).repeat([*map(len, by_day)])
        table[rows, columns[written.codes]] = np.array([*chain(*map(dict.values, by_day))], float)
        return months, table


def _serial(month: Month) -> int:
    """Return a month as a number that rises by one each month."""
    return 12 * month.year + month.number


def _fill_ranks(moves: Floats, not_positive: Flags) -> Floats:
    """Return the moves, by date and rank, with every gap filled.

    A rank with a price at or below zero takes the next move. Any other with none takes the nearest before it, or
    the next if it is the first. A date with no move at all has zeros.
    """
    following = moves.copy()
    for rank in reversed(range(moves.shape[1] - 1)):
        following[:, rank] = np.where(np.isnan(moves[:, rank]), following[:, rank + 1], moves[:, rank])
    filled = np.where(not_positive, following, moves)
    filled[:, 0] = following[:, 0]
    for rank in range(1, moves.shape[1]):
        filled[:, rank] = np.where(np.isnan(filled[:, rank]), filled[:, rank - 1], filled[:, rank])
    return np.nan_to_num(filled)
