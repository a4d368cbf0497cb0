"""A scenario's moves as the tables of legs take them: a factor on each amount, and a shift of each daily volatility."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import rows_by_group, starts_of
from asian_pricer.core.limits import limits
from asian_pricer.portfolio.legs import LegTable
from asian_pricer.portfolio.period_table import RiskFactor
from asian_pricer.portfolio.risk.scenario_sets import ScenarioSet

_LOWEST_MOVE = -1 + 1e-9  # of an option's price


class TableMoves(NamedTuple):
    """The moves of some legs, in the scenarios in which the tables can take all that those legs read."""

    legs: Ints
    moves: Floats  # by risk factor and scenario: the price's move in proportion, and the volatility's shift
    left: Ints  # the other scenarios, in which `moves` are zero


def table_moves(legs: LegTable, scenarios: ScenarioSet) -> Iterator[TableMoves]:
    """Split legs by the scenarios that they leave to the definition, which alone says whether a move is valid."""
    periods = legs.periods
    links = periods.sums.bucket_rows(legs.period)
    factors, codes = periods.factors.values, periods.factors.codes[links]
    lowest, highest = np.full(len(factors), np.inf), np.zeros(len(factors))
    np.minimum.at(lowest, codes, periods.volatilities[links])
    np.maximum.at(highest, codes, periods.volatilities[links])
    moves = np.zeros((len(factors), len(scenarios), 2))
    is_taken = np.ones(moves.shape[:2], bool)
    for code in np.unique(codes).tolist():
        given = scenarios.moves_of(factors[code].bucket.label)
        moves[code], is_taken[code] = _moves_of_factor(factors[code], given, (lowest[code], highest[code]))
    if is_taken.all():
        yield TableMoves(np.arange(len(legs)), moves, np.zeros(0, np.int64))
        return
    first_links = starts_of(periods.sums.tables.layout.buckets[legs.period])
    left_by_leg = np.bitwise_or.reduceat(np.packbits(~is_taken, axis=1)[codes], first_links)
    patterns, pattern_of_leg = np.unique(left_by_leg, axis=0, return_inverse=True)
    for pattern, alike in zip(patterns, rows_by_group(pattern_of_leg.ravel()), strict=True):
        is_left = np.unpackbits(pattern, count=len(scenarios)) > 0
        yield TableMoves(alike, np.where(is_left[:, None], 0.0, moves), np.flatnonzero(is_left))


def _moves_of_factor(factor: RiskFactor, moves: Floats, volatilities: tuple[float, float]) -> tuple[Floats, Flags]:
    """Return one spot's or contract's moves for the tables, and the scenarios in which those hold.

    `moves` are by scenario and field of a Move. `volatilities` are the lowest and the highest that any leg reads.
    """
    prices, shifts, amounts = moves.T
    prices = np.where(amounts == 0, prices, prices + amounts / factor.price)
    is_taken = ~np.isnan(prices)
    if factor.is_linear:
        shifts = np.zeros(len(moves))
    else:
        shifts, takes_shift = _daily_shifts(factor, shifts, volatilities)
        is_taken &= (prices > _LOWEST_MOVE) & takes_shift
    return np.where(is_taken[:, None], np.column_stack([prices, shifts]), 0.0), is_taken


def _daily_shifts(factor: RiskFactor, shifts: Floats, volatilities: tuple[float, float]) -> tuple[Floats, Flags]:
    """Return the shifts of the daily price's volatility, and where one shift serves every strike and stays in range."""
    average, most = factor.average_volatility, limits().max_volatility
    if average and factor.smiles:  # each quote would take a shift of its own
        return shifts, shifts == 0
    if factor.smiles:
        values = factor.smiles[0].values
        return shifts, (min(values) + shifts > 0) & (max(values) + shifts <= most)
    lowest, highest = (average.quote, average.quote) if average else volatilities
    in_range = (lowest + shifts >= 0) & (highest + shifts <= most)
    if average:
        shifts = average.daily(average.quote + shifts * in_range) - average.daily(np.array([average.quote]))
    return shifts, in_range
