"""Liu (2009), "Some research problems in uncertainty theory"."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field

from asian_pricer.core.curve import TermStructure
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import AnyCase, Number
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics.model import Model, ToYears


class Uncertain(Model):
    """This is Liu's uncertain market, of degrees of belief. What it gives is no arbitrage-free price."""

    name: Annotated[Literal["uncertain"], AnyCase] = "uncertain"
    drift: Annotated[Number, Field(ge=-2, le=2)]
    """Of the price, a year. It takes the place of the rate less the yield."""

    risk_neutral = False

    def resolve(self, years: ToYears, volatility: TermStructure, horizon: float) -> Self:
        if not volatility.flat:
            raise InvalidRequestError(
                "market.volatility",
                Message("method_not_applicable", "the uncertain model takes no curve; give one number"),
            )
        return self

    def warnings(self) -> list[Message]:
        return [
            Message(
                "not_a_market_price",
                "This is not an arbitrage-free price: it is an expected payoff by degrees of belief. The model's "
                "drift takes the place of the rate less the yield, and its volatility is not Black's.",
            )
        ]

    def quantile_growth(self, volatility: float) -> tuple[float, float]:
        return self.drift, math.sqrt(3) / math.pi * volatility
