"""What a reply says of the smile that it depends on."""

import math
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Flags, Floats
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.stencils import by_underlying
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.smile_reading import SmileLookup
from asian_pricer.model.smile.arbitrage import listed_strikes
from asian_pricer.model.smile.curves import fit_smiles_until, reversion_of
from asian_pricer.model.smile.quotes import Smile, without_falls
from asian_pricer.schema.reply import Json

AT_THE_STRIKE = (
    "Read at the strike that remains. This is a convention, not a model. Greeks hold these volatilities fixed."
)
AT_THE_FORWARD = (
    "Read at the forward, for want of a fixed strike. This is a convention. Greeks hold these volatilities fixed."
)
_HOLDS = "Delta and gamma hold each quote at its strike, and vega moves the quotes. Each is fitted again."
_MISS = 0.0025
_MOST_NAMED = 4
_FALLS = Message(
    "smile_arbitrage",
    "Where the smiles were read, total variance falls from one expiry to the next. It was held level there.",
)


def report_smile_reading(problem: Problem) -> tuple[Json, list[Message]]:
    """Return the reply's `smile`, and any warning."""
    reading, warnings = SmileLookup.of(problem, np.array([problem.strike])), list[Message]()
    volatilities: list[Any] = []
    for index in problem.used:
        smiles, curve = problem.underlyings[index].smiles, problem.underlyings[index].volatility
        if not smiles:
            volatilities.append(
                {"at": [*curve.pillars], "values": [*curve.quotes]} if curve.pillars else curve.quotes[0]
            )
        elif len(smiles) == 1:
            volatilities.append(reading.quoted[index].item())
        else:
            needed, (quoted,) = 1 + sum(smile.years < problem.expiry for smile in smiles), reading.quoted[index]
            values = without_falls(smiles, quoted)
            warnings = [_FALLS] if (values > quoted)[:needed].any() else warnings
            volatilities.append({"at": [smile.years for smile in smiles[:needed]], "values": values[:needed].tolist()})
    report = {"volatility": by_underlying(problem, problem.used)(volatilities), "convention": AT_THE_FORWARD}
    if reading.strikes is not None:
        report["strike"], report["convention"] = reading.strikes.item(), AT_THE_STRIKE
    return report, warnings


def report_fit(problem: Problem, *, with_greeks: bool) -> tuple[Json, list[Message]]:
    """Return the reply's `fit`, over all the quotes, and warnings of those that it misses."""
    fitted = fit_smiles_until(problem, math.inf)
    fit, warnings = summarise_fit_errors([(quoted.smile, expiry_fit.errors) for quoted, expiry_fit in fitted])
    if problem.roll_schedule:
        fit["mean_reversion"] = reversion_of(problem)
    return fit | ({"greeks": _HOLDS} if with_greeks else {}), warnings


def summarise_fit_errors(fitted: list[tuple[Smile, Floats]]) -> tuple[Json, list[Message]]:
    """Return the fields of Fit, and warnings, from each smile's errors. NaN is for a quote that was left out."""
    sizes = np.abs(np.concatenate([errors for _, errors in fitted]))
    counted = sizes[~np.isnan(sizes)]
    fit, warnings = {"rms": math.sqrt(counted @ counted / len(counted)), "worst": float(counted.max())}, []
    if fit["worst"] > _MISS:
        missed = _name_quotes([(smile, np.abs(errors) > _MISS) for smile, errors in fitted])
        warnings.append(
            Message(
                "poor_fit",
                "The fit misses these quotes by more than {tolerance:g}, and up to {worst:.2g}: {missed}.",
                tolerance=_MISS,
                worst=fit["worst"],
                missed=missed,
            )
        )
    if len(counted) < len(sizes):
        left_out = _name_quotes([(smile, np.isnan(errors)) for smile, errors in fitted])
        warnings.append(
            Message(
                "poor_fit",
                "These quotes are too far from the forward to have a price, and were not fitted: {left_out}.",
                left_out=left_out,
            )
        )
    return fit, warnings


def _name_quotes(chosen: list[tuple[Smile, Flags]]) -> str:
    """Name the chosen quotes by their smiles and strikes, for a warning."""
    names = [
        f"{smile.name} at {listed_strikes(np.array(smile.strikes)[is_listed])}"
        for smile, is_listed in chosen
        if is_listed.any()
    ]
    return "; ".join(names[:_MOST_NAMED]) + f"; and {len(names) - _MOST_NAMED} more expiries" * (
        len(names) > _MOST_NAMED
    )
