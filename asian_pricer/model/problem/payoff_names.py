"""The kinds of payoff, which a request and a resolved problem both name."""

from typing import Literal

Payoff = Literal["average_price", "average_strike", "vanilla", "relative", "digital"]
