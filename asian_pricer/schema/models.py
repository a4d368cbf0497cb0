"""The parameters of each model."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from asian_pricer.schema.fields import FIRST_FAULT, AnyCase, Correlation, NonNegative, Number, Positive, Strict, Time

_Variance = Annotated[NonNegative, Field(le=25)]
_MOST_SURFACE_POINTS = 200


class BlackScholes(Strict):
    """Lognormal prices."""

    name: Annotated[Literal["black_scholes"], AnyCase] = "black_scholes"


class Bachelier(Strict):
    """Normal prices, which may be negative. `volatility` is in price units."""

    name: Annotated[Literal["bachelier"], AnyCase] = "bachelier"


class Heston(Strict):
    """Stochastic variance. It takes no `volatility`."""

    name: Annotated[Literal["heston"], AnyCase] = "heston"
    v0: _Variance
    """Today's variance: 0.09 for a volatility of 30%."""
    kappa: Annotated[NonNegative, Field(le=200)]
    theta: _Variance
    """The long-run variance."""
    vol_of_vol: Annotated[NonNegative, Field(le=20)]
    rho: Correlation


class Merton(Strict):
    """Lognormal jumps, on top of `volatility`."""

    name: Annotated[Literal["merton"], AnyCase] = "merton"
    intensity: Annotated[NonNegative, Field(le=1000)]
    """Jumps a year."""
    jump_mean: Annotated[Number, Field(ge=-10, le=3)]
    """The mean of the log jump."""
    jump_volatility: Annotated[NonNegative, Field(le=3)]
    """The standard deviation of the log jump."""


class Nig(Strict):
    """Normal inverse Gaussian log returns. It takes no `volatility`."""

    name: Annotated[Literal["nig"], AnyCase] = "nig"
    alpha: Annotated[Positive, Field(le=1e6)]
    beta: Number
    delta: Annotated[Positive, Field(ge=1e-6, le=1e6)]


class Cev(Strict):
    """The local volatility is `volatility` * (S / spot) ^ (beta - 1). Zero absorbs."""

    name: Annotated[Literal["cev"], AnyCase] = "cev"
    beta: Annotated[Number, Field(ge=-5, le=5)]


class LocalVolatility(Strict):
    """A surface, linear in time and spot between its points and flat outside. It takes no `volatility`."""

    name: Annotated[Literal["local_volatility"], AnyCase] = "local_volatility"
    times: Annotated[list[Time], Field(min_length=1, max_length=_MOST_SURFACE_POINTS)]
    spots: Annotated[list[Positive], Field(min_length=1, max_length=_MOST_SURFACE_POINTS)]
    values: Annotated[
        list[Annotated[list[NonNegative], Field(max_length=_MOST_SURFACE_POINTS)]],
        FIRST_FAULT,
        Field(max_length=_MOST_SURFACE_POINTS),
    ]
    """One row per time, with one volatility per spot."""


MODEL_NAMES = ("black_scholes", "bachelier", "heston", "merton", "nig", "cev", "local_volatility")


def _branch(value: Any) -> str | None:
    name = value.get("name") if isinstance(value, dict) else getattr(value, "name", None)
    return f"<{name.lower()}>" if isinstance(name, str) else None


Model = Annotated[
    Annotated[BlackScholes, Tag("<black_scholes>")]
    | Annotated[Bachelier, Tag("<bachelier>")]
    | Annotated[Heston, Tag("<heston>")]
    | Annotated[Merton, Tag("<merton>")]
    | Annotated[Nig, Tag("<nig>")]
    | Annotated[Cev, Tag("<cev>")]
    | Annotated[LocalVolatility, Tag("<local_volatility>")],
    Discriminator(
        _branch,
        custom_error_type="model_name",
        custom_error_message=f"give an object whose name is one of {', '.join(MODEL_NAMES)}",
    ),
]
