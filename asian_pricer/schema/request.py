"""One request for a price."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Discriminator, Field, Tag

from asian_pricer.core.fields import AnyCase, Strict
from asian_pricer.schema.market import Market
from asian_pricer.schema.method import Method
from asian_pricer.schema.option import Option

Greek = Literal["delta", "gamma", "vega", "theta", "rho", "dividend_rho"]
GREEKS: tuple[Greek, ...] = get_args(Greek)


def _all_or_list(value: Any) -> str:
    return "<all>" if isinstance(value, str) and value.lower() == "all" else "<list>"


Greeks = Annotated[
    Annotated[Literal["all"], AnyCase, Tag("<all>")]
    | Annotated[list[Annotated[Greek, AnyCase]], Field(max_length=20), Tag("<list>")],
    Discriminator(_all_or_list),
]


class Trade(Strict):
    """A contract in a market."""

    option: Option
    market: Market


class PriceRequest(Trade):
    """A trade, how to price it, and the Greeks that are wanted."""

    method: Method | None = None
    greeks: Greeks | None = None
    """A list of names, or `all` for all that apply."""
