"""A market after an instant move of its prices and volatilities.

Only quotes change here. Whether the result is a valid market is for the resolver to say, as it does of any other.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from asian_pricer.model.dynamics import Model
from asian_pricer.resolve.pinned_quotes import Contract, Quoted, change_sources, contracts_in, pin_quotes
from asian_pricer.resolve.price_sources import PriceSource, naming_model_field
from asian_pricer.resolve.resolved_market import ResolvedMarket
from asian_pricer.schema.market import Curve
from asian_pricer.schema.smile import SmileQuotes, Smiles


class Move(NamedTuple):
    """A move of one spot or contract."""

    price: float = 0.0  # in proportion
    volatility: float = 0.0  # added
    amount: float = 0.0  # added to the price, after the move in proportion

    def then(self, other: "Move") -> "Move":
        """Return this move combined with another. The fields may be arrays."""
        price = self.price + other.price + self.price * other.price
        return Move(price, self.volatility + other.volatility, self.amount + other.amount)

    def apply_to(self, price: float) -> float:
        return price * (1 + self.price) + self.amount


# Gives the move of a source's spot or contract, by its place in the source.
MoveOf = Callable[[PriceSource, int], Move]


def move_quotes(
    market: ResolvedMarket, sources: Sequence[PriceSource], move_of: MoveOf, surface_contract: int = 0
) -> ResolvedMarket:
    """Return the market with the prices that are still open moved, and the volatilities, for these sources.

    Past fixings and expired contracts stay. A model with one volatility surface for a whole curve takes the move of
    `surface_contract`. A market for swaps has no volatilities to move.
    """
    change = partial(_move_source, market=market, move_of=move_of, surface_contract=surface_contract)
    moved = change_sources(pin_quotes(market.market, sources), sources, change)
    return ResolvedMarket(moved, linear=market.is_linear, is_moved=True)


def _move_source(
    given: Quoted, source: PriceSource, *, market: ResolvedMarket, move_of: MoveOf, surface_contract: int
) -> Quoted:
    moves = [move_of(source, index) for index in range(len(source.underlyings))]
    if market.is_linear:
        moves = [move._replace(volatility=0.0) for move in moves]
    changes = _move_curve(given, source, moves) if source.curve else _move_spot(given, moves[0])
    has_one_surface = source.curve and not source.model.takes_volatility
    if shift := moves[surface_contract if has_one_surface else 0].volatility:
        model: Model = getattr(given, "model", None) or market.market.model
        with naming_model_field(source.model_field):
            if (shifted := model.shift_volatility(shift)) is not model:
                changes["model"] = shifted
    return given.model_copy(update=changes)


def _move_spot(given: Quoted, move: Move) -> dict[str, Any]:
    changes: dict[str, Any] = {"volatility": shift_quote(given.volatility, move.volatility)}
    for field in ("spot", "forward"):
        if (price := getattr(given, field, None)) is not None:
            changes[field] = move.apply_to(price)
    if forwards := getattr(given, "forwards", None):
        changes["forwards"] = forwards.model_copy(update={"values": [*map(move.apply_to, forwards.values)]})
    return changes


def _move_curve(given: Quoted, source: PriceSource, moves: list[Move]) -> dict[str, Any]:
    assert source.curve
    field, contracts = contracts_in(given)
    moved: list[Contract] = [*contracts]
    for index in source.curve.live:
        if not any(move := moves[index]):
            continue
        # The open days of a month that is quoted whole move, and its quote follows.
        open_days = source.underlyings[index]
        change = (move.apply_to(open_days.spot) - open_days.spot) / open_days.price_slope
        volatility = shift_quote(contracts[index].volatility, move.volatility)
        moved[index] = contracts[index].model_copy(
            update={"price": contracts[index].price + change, "volatility": volatility}
        )
    return {field: moved}


def shift_quote(quote: float | Curve | SmileQuotes | Smiles | None, shift: float) -> Any:
    """Add a shift to a number, to every point of a curve, or to every volatility of smiles that have been pinned."""
    if quote is None or not shift:
        return quote
    if isinstance(quote, Smiles):
        return quote.model_copy(update={"smiles": [shift_quote(smile, shift) for smile in quote.smiles]})
    if isinstance(quote, Curve | SmileQuotes):
        # A smile that could not be pinned is faulty, and stays so.
        return quote.model_copy(update={"values": quote.values and [value + shift for value in quote.values]})
    return quote + shift
