"""Black and Scholes (1973), "The pricing of options and corporate liabilities"."""

from typing import Annotated, Literal

from asian_pricer.core.fields import AnyCase
from asian_pricer.model.dynamics.model import Model


class BlackScholes(Model):
    """Prices are lognormal."""

    name: Annotated[Literal["black_scholes"], AnyCase] = "black_scholes"

    kernel = "Lognormal"
    lognormal = independent_returns = exact_steps = True

    def step_nanoseconds(self) -> float:
        return 0.6
