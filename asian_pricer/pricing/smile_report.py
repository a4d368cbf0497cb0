"""What a reply says of the smile that it rests on."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from asian_pricer.common.arrays import Floats
from asian_pricer.greeks.stencils import by_underlying
from asian_pricer.problem import Problem
from asian_pricer.problem.reading import Reading
from asian_pricer.schema.reply import Json
from asian_pricer.smile.quotes import without_falls

_AT_THE_STRIKE = "Read at the strike that remains. This is a convention, not a model. Greeks hold what was read."
_AT_THE_FORWARD = "Read at the forward, for want of a fixed strike. This is a convention. Greeks hold what was read."
_FALLS = "Where the smiles were read, total variance falls from one expiry to the next. It was held level there."


def readings(problem: Problem, strikes: Floats) -> Iterator[tuple[Json, list[str]]]:
    """For the problem at each of these strikes: the reply's `smile`, and any warning."""
    reading, falls = Reading.of(problem, strikes), np.zeros(len(strikes), bool)
    columns: list[list[Any]] = []
    for index in problem.used:
        own = problem.underlyings[index]
        if (quoted := reading.quoted.get(index)) is None:
            curve = {"at": list(own.volatility.pillars), "values": list(own.volatility.quotes)}
            columns.append([curve if own.volatility.pillars else own.volatility.quotes[0]] * len(strikes))
        elif len(own.smiles) == 1:
            columns.append(quoted[:, 0].tolist())
        else:
            needed = 1 + sum(smile.years < problem.expiry for smile in own.smiles)
            times, values = [smile.years for smile in own.smiles[:needed]], without_falls(own.smiles, quoted)
            falls |= (values > quoted)[:, :needed].any(axis=1)
            columns.append([{"at": times, "values": row} for row in values[:, :needed].tolist()])
    shape = by_underlying(problem, problem.used)
    for place, volatilities in enumerate(zip(*columns, strict=True)):
        report = {"volatility": shape(list(volatilities)), "convention": _AT_THE_FORWARD}
        if reading.strikes is not None:
            report["strike"], report["convention"] = reading.strikes.item(place), _AT_THE_STRIKE
        yield report, [_FALLS] if falls[place] else []
