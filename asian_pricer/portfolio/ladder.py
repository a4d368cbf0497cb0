"""A book's value as all prices and volatilities move together."""

from itertools import product

import numpy as np

from asian_pricer.core.columns import cells_of
from asian_pricer.portfolio.revaluation import ScenarioPnl
from asian_pricer.pricing.scenario import Move, Scenario
from asian_pricer.schema.reply import Json


def ladder_scenarios(shifts: dict[str, list[float]]) -> list[Scenario]:
    return [Scenario(moves={(): Move(*rung)}) for rung in product(shifts["price"], shifts["volatility"])]


def ladder_reply(shifts: dict[str, list[float]], value: float, pnl: ScenarioPnl) -> Json:
    """Return the fields of Ladder. A rung that would leave a priced trade out has no value."""
    values = np.reshape(value + pnl.totals(), (len(shifts["price"]), -1))
    note = (
        {"note": f"Some rungs of the ladder have no value: {pnl.failures[min(pnl.failures)]}."} if pnl.failures else {}
    )
    return shifts | {"values": [*map(cells_of, values)]} | note
