"""Tables for trades that share a contract, but read its smiles at strikes of their own."""

from dataclasses import replace

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.methods.lognormal_sum.tables import BUMP, ClockRows, SumRows, Sums, TermRows
from asian_pricer.problem import Problem
from asian_pricer.problem.smile_reading import Reading
from asian_pricer.smile.quotes import without_falls


def at_strikes(sums: Sums, sum_of: Ints, struck: list[tuple[int, Ints, Problem, Reading]]) -> tuple[Sums, Ints]:
    """Adds a sum for each such trade. Each entry has a sum, the places of its trades, its problem and their reading."""
    layouts, terms, clocks, sum_of = [sums.sums], [sums.terms], [sums.clocks], sum_of.copy()
    next_sum, next_term, next_clock = len(sums.sums), len(sums.terms), len(sums.clocks)
    for at, places, problem, reading in struck:
        if reading.strikes is None:  # all read the forward
            continue
        shared, trades = SumRows(*sums.sums[at]), len(places)
        layout, starts = np.tile(sums.sums[at], (trades, 1)), shared.terms * np.arange(trades)
        own = np.tile(sums.terms[shared.first_term : shared.first_term + shared.terms], (trades, 1, 1))
        rows = TermRows(*own.transpose(2, 0, 1))
        SumRows(*layout.T).first_term[:] = next_term + starts
        for index, values in reading.quoted.items():
            if values.shape[1] == 1:
                rows.scale[:, rows.bucket[0] == problem.used.index(index)] = values
            else:  # a spot, and so the only underlying
                clocks.append(_clocks(problem, index, rows.time[0], values))
                SumRows(*layout.T).first_clock[:] = next_clock + starts
                next_clock += len(clocks[-1])
        layouts.append(layout)
        terms.append(own.reshape(-1, own.shape[2]))
        sum_of[places] = next_sum + np.arange(trades)
        next_sum, next_term = next_sum + trades, next_term + len(terms[-1])
    return Sums(np.concatenate(layouts), np.concatenate(terms), np.concatenate(clocks), sums.correlations), sum_of


def _clocks(problem: Problem, index: int, times: Floats, values: Floats) -> Floats:
    """Total variance is linear in the squares of a curve's quotes."""
    own = problem.underlyings[index]
    values, units = without_falls(own.smiles, values), np.eye(values.shape[1]).tolist()
    curves = [replace(own.volatility, quotes=tuple(unit)) for unit in units]
    now = np.array([curve.variance(times) for curve in curves])
    later = np.array([curve.aged(BUMP).variance(np.maximum(times - BUMP, 0.0)) for curve in curves])
    rows = ClockRows(values**2 @ now, values @ now, values**2 @ ((later - now) / BUMP))
    return np.stack(rows, axis=2).reshape(-1, len(rows))
