"""Many instant moves of the market, in columns: a book's ladder, its named scenarios and its history, in that order."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.portfolio.book import BookSettings
from asian_pricer.pricing.scenario import Move, Scenario, Target
from asian_pricer.schema.reply import Json


@dataclass(frozen=True)
class ScenarioSet:
    moves: dict[Target, Floats]  # by scenario, the fields of a Move
    fields: list[str]  # by scenario, the field of the book that it comes from

    def __len__(self) -> int:
        return len(self.fields)

    def __getitem__(self, scenarios: slice) -> "ScenarioSet":
        return ScenarioSet({target: moves[scenarios] for target, moves in self.moves.items()}, self.fields[scenarios])

    @classmethod
    def of(cls, settings: BookSettings) -> "ScenarioSet":
        parts = []
        if settings.shifts:
            rungs = np.array([*product(settings.shifts["price"], settings.shifts["volatility"])], float)
            parts.append(cls({(): rungs}, ["shifts"] * len(rungs)))
        for field, stored in (("scenarios", settings.scenarios), ("history", settings.history)):
            if stored:
                moves = {tuple(target): np.array(columns, float).T for target, *columns in stored["moves"]}
                parts.append(cls(moves, [field] * len(stored["names"])))
        return cls._join(parts)

    @classmethod
    def _join(cls, parts: Sequence["ScenarioSet"]) -> "ScenarioSet":
        targets = dict.fromkeys(target for part in parts for target in part.moves)
        moves = {
            target: np.concatenate([part.moves.get(target, np.zeros((len(part), 2))) for part in parts])
            for target in targets
        }
        return cls(moves, [field for part in parts for field in part.fields])

    def moves_of(self, label: Target) -> Floats:
        """Compound the moves that apply to one underlying or contract, as Scenario.move_of does."""
        price, volatility = np.zeros((2, len(self)))
        for moves in (self.moves[label[:length]] for length in range(len(label) + 1) if label[:length] in self.moves):
            price, volatility = price + moves[:, 0] + price * moves[:, 0], volatility + moves[:, 1]
        return np.column_stack([price, volatility])

    def scenario(self, index: int) -> Scenario:
        moves = {target: Move(*moves[index].tolist()) for target, moves in self.moves.items() if moves[index].any()}
        return Scenario(moves=moves, field_name=self.fields[index], may_cross_zero=self.fields[index] == "history")


def count_scenarios(settings: BookSettings) -> int:
    rungs = len(settings.shifts["price"]) * len(settings.shifts["volatility"]) if settings.shifts else 0
    return rungs + sum(len(stored["names"]) for stored in (settings.scenarios, settings.history) if stored)


def store_moves(names: list[str], moves: dict[Target, Floats]) -> Json:
    """Return scenarios in the plain JSON that a book's settings hold. Every later release must read this."""
    return {"names": names, "moves": [[[*target], *columns.T.tolist()] for target, columns in moves.items()]}
