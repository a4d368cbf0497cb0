"""A change of the market. The ladder, P&L explain and /v1/scenarios all revalue trades under this one type."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from asian_pricer.core.curve import TermStructure
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import limits
from asian_pricer.models import Model
from asian_pricer.problem import Problem
from asian_pricer.problem.adjustments import escrow, rewrite_problem
from asian_pricer.problem.smile_reading import read_smiles_at_strike
from asian_pricer.smile.quotes import Smile

Target = tuple[str, ...]  # empty for every underlying; or a name; or a name and a contract's month


class Move(NamedTuple):
    price: float = 0.0  # in proportion
    volatility: float = 0.0  # added

    def then(self, other: "Move") -> "Move":
        """Return this move followed by another."""
        return Move(self.price + other.price + self.price * other.price, self.volatility + other.volatility)


@dataclass(frozen=True)
class Scenario:
    """The market is replaced, then time passes, then prices and volatilities move. Each step is optional.

    A move is instant: past fixings stay, and a smile's quotes keep their strikes (sticky strike).
    """

    market: Any = None
    day: date | None = None
    fixes_at_forwards: bool = False  # a spot's fixings up to that day; otherwise they fix at the spot, as in theta
    moves: Mapping[Target, Move] = field(default_factory=dict)
    field_name: str = "shifts"  # what an error names
    may_cross_zero: bool = False  # a price, where the model allows that

    def move_of(self, label: Target) -> Move:
        """Compound the moves that apply to one underlying or contract."""
        price = volatility = 0.0
        for move in filter(None, (self.moves.get(label[:length]) for length in range(len(label) + 1))):
            price, volatility = price + move.price + price * move.price, volatility + move.volatility
        return Move(price, volatility)

    def check(self, move: Move, volatility: TermStructure, smiles: tuple[Smile, ...], model: Model) -> None:
        """Raise InvalidRequestError if a move leaves an underlying with no valid price or volatility."""
        crosses_zero = move.price <= -1 and not (self.may_cross_zero and model.normal)
        if crosses_zero or abs(move.volatility) > (1e15 if model.normal else limits().max_volatility):
            raise self.too_large()
        if move.volatility >= 0 or not model.has_vega:
            return
        if smiles:
            can_fall = min(min(smile.values) for smile in smiles) > -move.volatility
        else:
            can_fall = model.volatility_can_fall(volatility, -move.volatility)
        if not can_fall:
            raise self.below_zero(move.volatility)

    def too_large(self) -> InvalidRequestError:
        if self.may_cross_zero:
            return InvalidRequestError(
                self.field_name, "a move takes an option's price to zero or below, or its volatility over the limit"
            )
        return InvalidRequestError(self.field_name, "give shifts as decimals, such as -0.1 for a fall of 10%")

    def below_zero(self, shift: float) -> InvalidRequestError:
        return InvalidRequestError(
            self.field_name, f"a shift of {shift:g} takes a variance below zero; give a smaller one"
        )

    def move_problem(self, problem: Problem) -> Problem:
        return rewrite_problem(problem, self._move_as_written) if self.moves and problem.payment >= 0 else problem

    def _move_as_written(self, problem: Problem) -> Problem:
        resting_on = problem.buckets if problem.model.gaussian else range(len(problem.underlyings))
        moves = {index: self.move_of(problem.underlyings[index].label) for index in resting_on}
        underlyings = list(problem.underlyings)
        for index, move in moves.items():
            moves[index] = move = Move(  # noqa: PLW2901
                move.price * underlyings[index].leverage,
                0.0 if problem.linear else move.volatility * underlyings[index].volatility_slope,
            )
            self.check(move, underlyings[index].volatility, underlyings[index].smiles, problem.model)
            underlyings[index] = replace(underlyings[index], spot=underlyings[index].spot * (1 + move.price))
        problem = replace(problem, underlyings=tuple(underlyings))
        for index, move in moves.items():
            if underlyings[index].dividends and underlyings[index].spot <= escrow(problem, index, np.zeros(1))[0]:
                message = f"a shift of {move.price:g} takes a price below its dividends; give a smaller one"
                raise InvalidRequestError(self.field_name, message)
            if move.volatility and problem.model.has_vega:
                problem = problem.model.bump_volatility(problem, index, move.volatility)
        return read_smiles_at_strike(problem)


TODAY = Scenario()
