"""Bachelier (1900), "Theorie de la speculation"."""

from typing import Annotated, Literal

from asian_pricer.core.fields import AnyCase
from asian_pricer.model.dynamics.model import Model


class Bachelier(Model):
    """Prices are normal, and may be negative. `volatility` is in price units."""

    name: Annotated[Literal["bachelier"], AnyCase] = "bachelier"

    kernel = "Normal"
    normal = exact_steps = True

    def step_nanoseconds(self) -> float:
        return 0.6
