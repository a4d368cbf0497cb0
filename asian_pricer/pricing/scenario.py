"""A change of the market. A book's scenarios, P&L explain and /v1/scenarios all revalue trades under this one type."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.resolve.moved_quotes import Move
from asian_pricer.resolve.price_sources import PriceSource

Target = tuple[str, ...]  # empty for every underlying; or a name; or a name and a contract's month


def targets_of(label: Target) -> list[Target]:
    """Return the targets that move one spot or contract: everything, its name, and itself."""
    return [label[:length] for length in range(len(label) + 1)]


def combined_move(moves: Mapping[Target, Move], label: Target) -> Move:
    """Combine the moves that apply to one spot or contract."""
    combined = Move()
    for target in targets_of(label):
        if target in moves:
            combined = combined.then(moves[target])
    return combined


@dataclass(frozen=True, eq=False)
class Scenario:
    """The market is replaced, then prices and volatilities move, and then time passes. Each step is optional."""

    market: Any = None
    day: date | None = None
    fixes_at_forwards: bool = False  # a spot's fixings up to that day; otherwise they fix at the spot, as in theta
    moves: Mapping[Target, Move] = field(default_factory=dict)
    field_name: str = "shifts"  # what an error names

    def move_of(self, source: PriceSource, index: int) -> Move:
        """Return the move of a source's spot, or of one of its contracts."""
        return combined_move(self.moves, source.underlyings[index].label)

    def blame(self, error: InvalidRequestError) -> InvalidRequestError:
        """Return the error of a market that was valid before it was moved, in terms of the move."""
        fault = error.errors[0]
        fall = min(move.volatility for move in self.moves.values())
        quote = fault.field.removesuffix(".values").rpartition(".")[2]
        is_of_volatility = "volatility" in fault.field or quote == "model"
        if fault.code == "no_volatility":
            message = fault.message.followed_by("; move the prices alone")
        elif is_of_volatility and fall < 0 and fault.code != "implausible_value":
            message = Message(
                "invalid_move", "a shift of {fall:g} takes a variance below zero; give a smaller one", fall=fall
            )
        elif is_of_volatility:
            message = Message(
                "invalid_move",
                "a move takes a volatility over the limit; give shifts as decimals, such as 0.1 for ten points",
            )
        elif quote == "dividends":
            message = Message("invalid_move", "a move takes a price below its dividends; give a smaller one")
        elif quote in ("price", "spot", "forward", "forwards", "current_month"):
            message = Message("invalid_move", "a move takes an option's price to zero or below; give a smaller one")
        else:
            message = Message("invalid_move", "a move leaves no valid market ({reason})", reason=error)
        return InvalidRequestError(self.field_name, message)


TODAY = Scenario()
