"""Many instant moves of the market, in columns: a book's ladder, its named scenarios and its history, in that order."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.messages import Message
from asian_pricer.portfolio.book import BookSettings
from asian_pricer.pricing.scenario import Scenario, Target, combined_move, targets_of
from asian_pricer.resolve.moved_quotes import Move
from asian_pricer.schema.validation import printable


@dataclass(frozen=True)
class ScenarioSet:
    """The moves of some scenarios. What a named scenario leaves out is unmoved, but a history must be whole."""

    moves: dict[Target, Floats]  # by scenario, the fields of a Move
    fields: list[str]  # by scenario, the field of the book that it comes from
    in_history: frozenset[Target] = frozenset()  # the spots and contracts that the history has moves for

    def __len__(self) -> int:
        return len(self.fields)

    def __getitem__(self, scenarios: slice) -> "ScenarioSet":
        moves = {target: moves[scenarios] for target, moves in self.moves.items()}
        return ScenarioSet(moves, self.fields[scenarios], self.in_history)

    @classmethod
    def of(cls, settings: BookSettings) -> "ScenarioSet":
        """Join a book's ladder, named scenarios and history, in that order."""
        parts = []
        if settings.shifts:
            rungs = np.array([*product(settings.shifts.price, settings.shifts.volatility, [0.0])], float)
            parts.append(cls({(): rungs}, ["shifts"] * len(rungs)))
        for field, given in (("scenarios", settings.scenarios), ("history", settings.history)):
            if given:
                moves = {target: _with_every_field(of_target) for target, of_target in given.moves.items()}
                parts.append(cls(moves, [field] * len(given.names), frozenset(moves if field == "history" else ())))
        return cls._join(parts)

    @classmethod
    def _join(cls, parts: Sequence["ScenarioSet"]) -> "ScenarioSet":
        targets = dict.fromkeys(target for part in parts for target in part.moves)
        moves = {
            target: np.concatenate([part.moves.get(target, np.zeros((len(part), len(Move())))) for part in parts])
            for target in targets
        }
        fields = [field for part in parts for field in part.fields]
        return cls(moves, fields, frozenset().union(*(part.in_history for part in parts)))

    def moves_of(self, label: Target) -> Floats:
        """Return the moves of one spot or contract, by scenario and field of a Move."""
        applying = {target: Move(*self.moves[target].T) for target in targets_of(label) if target in self.moves}
        return np.column_stack(combined_move(applying, label)) if applying else np.zeros((len(self), len(Move())))

    def failures_to_move(self, label: Target) -> dict[int, str]:
        """Return why each scenario of the history cannot be applied to a spot or contract that it has no moves for."""
        if label in self.in_history:
            return {}
        reason = Message(
            "missing_history",
            "the history has no moves for {name}; add them",
            name=printable(" ".join(label)) or "a price with no name",
        )
        return {index: reason for index, field in enumerate(self.fields) if field == "history"}

    def scenario(self, index: int) -> Scenario:
        """Return one of the scenarios, as the definition takes it."""
        moves = {target: Move(*moves[index].tolist()) for target, moves in self.moves.items() if moves[index].any()}
        return Scenario(moves=moves, field_name=self.fields[index])


def _with_every_field(moves: Floats) -> Floats:
    """Return one target's moves with a zero for each last field of a Move that they leave out."""
    whole = np.zeros((len(moves), len(Move())))
    whole[:, : moves.shape[1]] = moves
    return whole


def count_scenarios(settings: BookSettings) -> int:
    rungs = len(settings.shifts.price) * len(settings.shifts.volatility) if settings.shifts else 0
    return rungs + sum(len(given.names) for given in (settings.scenarios, settings.history) if given)
