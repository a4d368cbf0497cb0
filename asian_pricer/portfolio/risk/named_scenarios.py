"""Stress scenarios, from the names and months that a user writes to the moves of a book's underlyings."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import partial

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import check_memory
from asian_pricer.core.messages import Message
from asian_pricer.portfolio.book import ScenarioMoves
from asian_pricer.portfolio.risk.exposures import Exposures
from asian_pricer.pricing.scenario import Target
from asian_pricer.resolve.names import same_names, spellings_of
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import period_of
from asian_pricer.schema.risk import NamedScenario
from asian_pricer.schema.validation import printable


def resolve_scenarios(
    scenarios: Sequence[NamedScenario], exposures: Exposures, market_names: Sequence[str], warnings: list[Message]
) -> ScenarioMoves:
    """Return each scenario's moves of the prices that a book reads.

    A name that is neither the market's nor a listed product's is an error, since a slip would move nothing.
    """
    moves: dict[Target, Floats] = defaultdict(partial(np.zeros, (len(scenarios), 2)))
    for index, scenario in enumerate(scenarios):
        for column, (quantity, given) in enumerate((("price", scenario.price), ("volatility", scenario.volatility))):
            if not isinstance(given, dict):
                moves[()][index, column] = given
                continue
            if given and (exposures.unnamed or exposures.shared_price):
                warnings.append(
                    Message(
                        "incomplete_scenarios",
                        "Some trades read a price with no name, which only a scenario of one number moves.",
                    )
                )
            field = f"scenarios.{index}.{quantity}"
            _check_names(given, exposures, market_names, field)
            for name in exposures.sources:
                for written in same_names(name, given):
                    for target, size in _targets(name, given[written], exposures, f"{field}.{printable(written)}"):
                        moves[target][index, column] = size
                check_memory(8.0 * len(moves) * len(scenarios), "scenarios")
    return ScenarioMoves([scenario.name for scenario in scenarios], dict(moves))


def _check_names(names: Collection[str], exposures: Exposures, market_names: Sequence[str], field: str) -> None:
    for name in names:
        if not (product_named(name) or same_names(name, [*exposures.names, *market_names])):
            known = ", ".join(map(printable, [*exposures.sources][:20])) or "one number for every price"
            raise InvalidRequestError(
                f"{field}.{printable(name)}",
                Message("unknown_underlying", "the market has no such underlying; use {known}", known=known),
            )
    for name in exposures.sources:
        if len(written := spellings_of(name, names, [*exposures.names, *market_names])) > 1:
            raise InvalidRequestError(
                field,
                Message(
                    "repeated_value",
                    "{names} are one underlying; keep one",
                    names=" and ".join(map(printable, written)),
                ),
            )


def _targets(
    name: str, move: float | dict[str, float], exposures: Exposures, field: str
) -> Iterator[tuple[Target, float]]:
    """Yield each target that a scenario's move of one underlying names, with the size of its move."""
    if not isinstance(move, dict):
        yield (name,), move
        return
    curves = [source.curve for source in exposures.sources[name] if source.curve]
    contracts = [
        (month, underlying.label)
        for curve in curves
        for month, underlying in zip(curve.months, curve.underlyings, strict=True)
    ]
    moved_by: dict[Target, str] = {}
    for text, size in move.items():
        months = period_of(text).months
        if not (labels := dict.fromkeys(label for month, label in contracts if month in months)):
            raise InvalidRequestError(
                f"{field}.{printable(text)}",
                Message("missing_contract", "{name} has no such contract; correct the month", name=printable(name)),
            )
        for label in labels:
            if move[other := moved_by.setdefault(label, text)] != size:
                message = Message(
                    "repeated_value",
                    "{other} moves {contract} already; give each contract one move",
                    other=printable(other),
                    contract=label[-1],
                )
                raise InvalidRequestError(f"{field}.{printable(text)}", message)
            yield label, size
