"""Full revaluation under a history, against QuantLib's loop, a vectorised approximation and ORE."""

import json
import os
import random
from functools import partial

import numpy as np
from scipy.special import ndtr

import asian_pricer
from asian_pricer.engines.methods.lognormal_sum.bound_engines import cpu_bounds
from asian_pricer.engines.methods.lognormal_sum.corrected_bound import BoundBatch, LegRows
from asian_pricer.engines.methods.lognormal_sum.sum_prices import Settlement
from asian_pricer.engines.methods.lognormal_sum.sum_tables import TermRows
from asian_pricer.io.files.sheets import InputFile
from asian_pricer.io.reading import read_book
from asian_pricer.portfolio.leg_expansion import expand_legs
from asian_pricer.portfolio.leg_pricing import run_series
from asian_pricer.portfolio.resolver import TradeResolver
from asian_pricer.schema.book_request import FileOptions
from benchmarks.books import ore_prices, quantlib_loop, side_by_side
from benchmarks.tables import milliseconds, table
from tests.support import desks
from tests.support.harness import Service, best_seconds

TRADES, DAYS = 10_000, 500
BOOKS = {
    "WTI and Brent months": desks.months,
    "The same on smiles": lambda count: desks.with_smiles(desks.months(count)),
    "A fifth of them spreads": lambda count: desks.with_spreads(desks.months(count)),
    "Months, swaps, futures, listed options and collars": desks.hedged,
}


def poster(service, book):
    body = json.dumps(book)
    return lambda: service.http.post("/v1/book", content=body, timeout=600).raise_for_status()


def value_at_risk(folder):
    """Every row is held to the loop's best pass of the whole run, so that one slow pass cannot flatter a row."""
    times, loop = {}, partial(quantlib_loop, desks.plain_csv(TRADES))
    with Service(folder, threads=1, max_sync_seconds=600) as service:
        for name, write in BOOKS.items():
            post = poster(service, desks.with_history(write(TRADES), DAYS))
            times[name] = tuple(side_by_side(post, loop, 2))
    one_pass = min(theirs for _, theirs in times.values())
    rows = [
        [name, milliseconds(ours), f"{1e6 * ours / TRADES / DAYS:.2f} µs", f"{ours / one_pass:.1f}"]
        for name, (ours, _) in times.items()
    ]
    return table(["10,000 trades by 500 days", "Time", "A revaluation", "Passes of QuantLib's loop"], rows)


def scenario_scaling(folder):
    rows = []
    for threads, days in ((1, DAYS), (2, DAYS), (1, 10 * DAYS), (2, 10 * DAYS)):
        book = desks.with_history(desks.months(TRADES), days)
        with Service(folder, threads=threads, max_sync_seconds=600) as service:
            post = poster(service, book)
            seconds, memory, _ = service.measured(post)
            seconds = min(seconds, best_seconds(post, 2 if days == DAYS else 1)[0])
        rows.append([f"{days:,}", threads, milliseconds(seconds), f"{memory:.0f} MB"])
    return table(["Days", "Cores", "Time", "Peak memory"], rows)


def turnbull_wakeman(amounts, variances, strikes, signs):
    """What a quant would write: match two moments, on arrays by trade and fixing. Every contract moves as one."""
    mean, later = amounts.sum(axis=1), amounts[:, ::-1].cumsum(axis=1)[:, ::-1]
    deviation = np.sqrt(np.log((amounts * np.exp(variances) * (2 * later - amounts)).sum(axis=1) / mean**2))
    d1 = np.log(mean / strikes) / deviation + deviation / 2
    return signs * (mean * ndtr(signs * d1) - strikes * ndtr(signs * (d1 - deviation)))


def linear_time_price(_):
    """Both start from ready arrays, on the months of 21 fixings. Their errors are against the full series."""
    book = read_book([InputFile("", desks.months(TRADES) | {"greeks": None})], FileOptions())
    legs = expand_legs(book.trades, TradeResolver(book.settings.defaults))
    legs = legs[legs.periods.sums.tables.layout.terms[legs.period] == desks.FIXINGS].with_own_periods()
    sums, settlement = legs.periods.sums.tables, Settlement(*legs.periods.sums.settlement)
    exact = run_series(legs, greeks=False, accuracy=1e-9).price / settlement.discount
    terms, strikes = TermRows(*sums.terms.T), legs.strike - settlement.constant
    arrays = [np.reshape(column, (len(legs), -1)).copy() for column in (terms.amount, terms.scale**2 * terms.time)]
    rows = np.zeros((len(legs), len(LegRows._fields)))
    rows[:, :4] = np.column_stack([np.arange(len(legs)), 0 * strikes, legs.sign, -strikes])
    scenarios = 64
    batch = BoundBatch(sums, rows, np.zeros((4, 3)), moves=np.zeros((1, scenarios, 2)))

    def theirs():
        return [turnbull_wakeman(*arrays, strikes, legs.sign) for _ in range(scenarios)][-1]

    def ours():
        return cpu_bounds().bound_prices(batch)[:, 0, 0]

    peers = {"The linear-time price": ours, "Turnbull-Wakeman in NumPy": theirs}
    figures = [
        [
            name,
            f"{1e6 * seconds / len(legs) / scenarios:.2f} µs",
            f"{np.abs((price() - exact) / settlement.level).max():.0e}",
        ]
        for (name, price), seconds in zip(peers.items(), side_by_side(ours, theirs, 5), strict=True)
    ]
    return table(["Method", "A price", "Worst error, as a share of the price level"], figures)


def ore_var(_):
    """Every contract moves alike, so that ORE's tenors and our ranks are the same scenario."""
    if not os.environ.get("ORE_PYTHON"):
        return "ORE is not installed."
    book, draw = desks.with_history(desks.months(200), DAYS + 1), random.Random(1)
    moves = {day: draw.gauss(0, 0.02) for day in book["history"]["prices"]["WTI"]}
    levels = dict(zip(moves, np.cumprod([1 + move for move in moves.values()]).tolist(), strict=True))
    by_name = book.pop("history")["prices"]
    prices = {
        name: {day: dict.fromkeys(months, levels[day]) for day, months in series.items()}
        for name, series in by_name.items()
    }
    for trade in book["trades"]:
        trade["option"]["lots"] = -0.001  # ORE's report gives the upper tail of a book that it holds long
    price = partial(asian_pricer.price_book, book | {"history": {"prices": prices}}, window=DAYS)
    (seconds, ours), theirs = best_seconds(price), ore_prices(book | {"daily_moves": moves})
    rows = [
        ["This library", f"{price(confidence=0.975).risk.var:.3f}", f"{ours.risk.var:.3f}", milliseconds(seconds)],
        [
            "ORE",
            *(f"{theirs[f'Quantile_{level:.6f}']:.3f}" for level in (0.975, 0.99)),
            milliseconds(theirs["seconds"]),
        ],
    ]
    return table(["200 months by 500 days", "Value at risk, 97.5%", "99%", "Time"], rows)
