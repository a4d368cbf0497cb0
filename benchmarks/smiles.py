"""Fits and prices on a smile. SMILE_QUOTES names a folder with the real quotes; without it they are made up."""

import csv
import json
import math
import os
from itertools import count, groupby
from pathlib import Path

import numpy as np
import QuantLib as ql

from benchmarks.simulation import quantlib_heston
from benchmarks.tables import milliseconds, table
from tests.support import desks, peers
from tests.support.harness import Service, best_seconds

_INTERPOLATIONS = {"cubic spline, its default": 2, "linear, its quickest": 1}


def _rows(name):
    path = Path(os.environ.get("SMILE_QUOTES", ""), name)
    return list(csv.DictReader(path.read_text().splitlines())) if path.is_file() else None


def _made_up(days):
    scores = np.linspace(-1.8, 1.5, 13)
    return [(d, math.exp(0.25 * z * math.sqrt(d / 365)), 0.24 - 0.04 * z + 0.008 * z * z) for d in days for z in scores]


def euro_stoxx():
    """Whether they are real; and each quote's days, strike over the spot, and volatility."""
    if rows := _rows("sx5e_2010-03-01.csv"):
        return True, [
            (int(365 * float(r["expiry_years"])), float(r["strike_over_spot"]), float(r["volatility"])) for r in rows
        ]
    return False, _made_up([9, 36, 71, 100, 190, 281, 645, 827, 1016, 1380, 1743, 2107])


def dax():
    """And the zero rate by days."""
    if rows := _rows("dax_2002-07-05.csv"):
        quotes = [(int(r["days_rounded_to_weeks"]), float(r["strike"]) / 4468.17, float(r["volatility"])) for r in rows]
        return True, quotes, {int(r["days_rounded_to_weeks"]): float(r["zero_rate"]) for r in rows}
    days = [14, 42, 77, 168, 259, 343, 525, 700]
    return False, _made_up(days), dict.fromkeys(days, 0.036)


def _market(quotes, name, rate=0.0):
    by_days = ((days, [*same_expiry]) for days, same_expiry in groupby(quotes, lambda quote: quote[0]))
    smiles = [
        {"at": days / 365, "strikes": [q[1] for q in same_expiry], "values": [q[2] for q in same_expiry]}
        for days, same_expiry in by_days
    ]
    return {"spot": 1.0, "rate": rate, "volatility": {"smiles": smiles}, "model": {"name": name}}


def _andreasen_huge(quotes, interpolation):
    """The rms error of its own vanillas."""
    ql.Settings.instance().evaluationDate, options = peers.TODAY, ql.CalibrationSet()
    for days, strike, volatility in quotes:
        payoff = ql.PlainVanillaPayoff(ql.Option.Put if strike < 1 else ql.Option.Call, strike)
        options.push_back(
            (ql.VanillaOption(payoff, ql.EuropeanExercise(peers.TODAY + days)), ql.SimpleQuote(volatility))
        )
    spot, zero = ql.QuoteHandle(ql.SimpleQuote(1.0)), peers.curve(0.0)
    fit = ql.AndreasenHugeVolatilityInterpl(options, spot, zero, zero, interpolation)
    fit.calibrationError()
    return fit


def _rms(fit, quotes):
    surface = ql.AndreasenHugeVolatilityAdapter(fit)
    return math.sqrt(np.mean([(surface.blackVol(days / 365, strike) - quote) ** 2 for days, strike, quote in quotes]))


def _heston(quotes, rates):
    """As QuantLib's own test of these quotes does it, from its starting guess."""
    dates = [peers.TODAY + days for days in (0, *rates)]
    curve = ql.YieldTermStructureHandle(
        ql.ZeroCurve(dates, [next(iter(rates.values())), *rates.values()], ql.Actual365Fixed())
    )
    curve.enableExtrapolation()
    zero = peers.curve(0.0)
    model = ql.HestonModel(ql.HestonProcess(curve, zero, ql.QuoteHandle(ql.SimpleQuote(1.0)), 0.1, 1.0, 0.1, 0.5, -0.5))
    engine, helpers = ql.AnalyticHestonEngine(model, 64), []
    for days, strike, volatility in quotes:
        quote, error = ql.QuoteHandle(ql.SimpleQuote(volatility)), ql.BlackCalibrationHelper.ImpliedVolError
        helpers.append(
            ql.HestonModelHelper(ql.Period(days, ql.Days), ql.NullCalendar(), 1.0, strike, quote, curve, zero, error)
        )
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return sum((100 * helper.calibrationError()) ** 2 for helper in helpers)


def smiles(folder):
    rows, runs = [], count(1)
    with Service(folder, threads=1, max_sync_seconds=100) as service:

        def timed(route, write, repeats=5):
            """Each run has a market of its own, since the service remembers its fits."""
            bodies = iter([json.dumps(write(1 + 1e-9 * next(runs))) for _ in range(repeats)])
            seconds, reply = best_seconds(lambda: service.http.post(route, content=next(bodies)), repeats)
            return seconds, reply.raise_for_status().json()

        def add(work, ours, against, theirs):
            rows.append([work, milliseconds(ours), against, milliseconds(theirs), f"{ours / theirs:.2f}"])

        real, quotes = euro_stoxx()
        market = _market(quotes, "local_volatility")
        ours, reply = timed("/v1/calibrate", lambda nudge: {"market": market | {"spot": nudge}})
        work = f"Local volatility on {len(quotes)} {'Euro Stoxx' if real else 'made-up'} quotes"
        for name, interpolation in _INTERPOLATIONS.items():
            theirs, fit = best_seconds(lambda interpolation=interpolation: _andreasen_huge(quotes, interpolation))
            against = f"Andreasen-Huge, {name} ({1e4 * _rms(fit, quotes):.1f} bp rms)"
            add(f"{work} ({1e4 * reply['fit']['rms']:.1f} bp rms)", ours, against, theirs)
        real, quotes, rates = dax()
        market = _market(quotes, "heston", {"at": [days / 365 for days in rates], "values": [*rates.values()]})
        ours, reply = timed("/v1/calibrate", lambda nudge: {"market": market | {"spot": nudge}})
        theirs, squares = best_seconds(lambda: _heston(quotes, rates))
        work = f"Heston on {len(quotes)} {'DAX' if real else 'made-up'} quotes, from no guess"
        squared_error = len(quotes) * (100 * reply["fit"]["rms"]) ** 2
        add(
            f"{work} (sum of squares {squared_error:.1f})",
            ours,
            f"Levenberg-Marquardt from a guess ({squares:.1f})",
            theirs,
        )
        theirs = quantlib_heston()[0]
        for greeks, label in ((None, "prices"), ("all", "all Greeks")):
            ours, reply = timed(
                "/v1/book", lambda nudge, greeks=greeks: desks.local_months(200, nudge) | {"greeks": greeks}, 3
            )
            assert reply["totals"]["priced"] == 200
            add(
                f"200 WTI months over a year under local volatility, with the fit: {label}",
                ours,
                "10,000 Heston paths",
                theirs,
            )
        flat = timed("/v1/book", lambda _: desks.months(10_000), 3)[0]
        ours, reply = timed("/v1/book", lambda _: desks.with_smiles(desks.months(10_000)), 3)
        assert reply["totals"]["priced"] == 10_000
        add("10,000 months at the strike, all Greeks", ours, "This service, with no smile", flat)
    return table(["Work", "Time", "Against QuantLib's", "Time", "Our time over theirs"], rows)
